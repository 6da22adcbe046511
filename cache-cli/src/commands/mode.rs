//! `cachegraph mode`.

use std::io::{Write, stdout};

use cache_runtime::plumbing::{self, KeyIx, parse};

use crate::failure::Result;
use crate::live::store::StoreArgs;
use crate::live::{Live, block_on};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    /// The key's name [default: show all keys]
    key: Option<String>,
    /// off, shadow, on, a share of the tenants such as on:25%, or default for the application's own
    mode: Option<String>,
    #[command(flatten)]
    store: StoreArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        let graph = live.graph;
        let key = self.key.as_ref().map(|key| parse::key(graph, key));
        let key = key.transpose()?;
        let change = match (key, &self.mode) {
            (Some(key), Some(mode)) => Some((key, parse::mode(graph, key, mode)?)),
            _ => None,
        };
        block_on(async {
            let cache = plumbing::untyped(&self.store.connect(live).await?.0);
            if let Some((key, mode)) = change {
                cache.set_mode(key, mode).await?;
            }
            let modes = cache.stored_modes().await?;
            let all = (0..graph.keys.len()).map(KeyIx);
            let shown = Vec::from_iter(all.filter(|each| key.is_none_or(|key| key == *each)));
            let widest = shown.iter().map(|key| graph[*key].name.len()).max();
            let width = widest.unwrap_or_default();
            for key in shown {
                let mode = modes[key.0].map_or("default".to_owned(), |mode| mode.to_string());
                writeln!(stdout(), "{:<width$}  {mode}", graph[key].name)?;
            }
            Ok(())
        })
    }
}
