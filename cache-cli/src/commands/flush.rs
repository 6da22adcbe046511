//! `cachegraph flush`.

use std::io::{Write, stderr, stdin, stdout};

use cache_runtime::plumbing;
use cache_runtime::plumbing::parse::{self, Given};

use crate::failure::{Failure, Result};
use crate::live::store::{StoreArgs, applied};
use crate::live::text::printable;
use crate::live::typed::assignment;
use crate::live::{Live, block_on};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("target").required(true))]
pub struct Args {
    /// Every entry that has this id, such as org=7
    #[arg(value_name = "ID=VALUE", value_parser = assignment, group = "target")]
    id: Option<Given>,
    /// Every entry of this key, for all tenants
    #[arg(long, value_name = "KEY", group = "target")]
    key: Option<String>,
    /// Everything in the namespace, one-time tokens too; asks first
    #[arg(long, group = "target")]
    all: bool,
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    store: StoreArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        let graph = live.graph;
        let id = self
            .id
            .as_ref()
            .map(|id| parse::scope_id(graph, id))
            .transpose()?;
        let key = self
            .key
            .as_ref()
            .map(|key| parse::key(graph, key))
            .transpose()?;
        block_on(async {
            let cache = plumbing::untyped(&self.store.connect(live).await?.0);
            let (what, receipt) = match (id, key) {
                (Some((id, value)), _) => (
                    format!("{}={value}", graph[id].name),
                    cache.flush(id, value).await,
                ),
                (_, Some(key)) => (
                    format!("the key `{}`", graph[key].name),
                    cache.flush_key(key).await,
                ),
                (None, None) => {
                    let what = format!(
                        "everything in the namespace `{}`",
                        self.store.namespace(live)
                    );
                    if !self.yes {
                        confirm(&what)?;
                    }
                    (what, cache.flush_all().await)
                }
            };
            applied(receipt?).await?;
            Ok(writeln!(stdout(), "flushed {}", printable(&what))?)
        })
    }
}

fn confirm(what: &str) -> Result {
    write!(
        stderr(),
        "Flush {what}, for all tenants, and void its one-time tokens? [y/N] "
    )?;
    let mut answer = String::new();
    stdin().read_line(&mut answer)?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Failure::failed(
            "nothing was flushed; answer `yes`, or pass --yes",
        )),
    }
}
