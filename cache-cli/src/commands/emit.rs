//! `cachegraph emit`.

use std::io::{Write, stderr, stdout};

use cache_runtime::plumbing::parse::{self, Given};

use crate::failure::Result;
use crate::live::store::{StoreArgs, applied};
use crate::live::typed::assignment;
use crate::live::{Live, block_on, text};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    /// The event's name
    event: String,
    /// Each of its ids; a range is ID=START..END
    #[arg(value_name = "ID=VALUE", value_parser = assignment)]
    ids: Vec<Given>,
    /// Text that subscribers get with the event
    #[arg(long, value_name = "TEXT")]
    correlation_id: Option<String>,
    #[command(flatten)]
    store: StoreArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        let graph = live.graph;
        let event = parse::event(graph, &self.event, &self.ids)?;
        block_on(async {
            let cache = self.store.connect(live).await?;
            let emit = cache.0.emit(event.clone());
            let emit = self
                .correlation_id
                .into_iter()
                .fold(emit, |emit, id| emit.correlation_id(id));
            applied(emit.await?).await?;
            writeln!(stdout(), "emitted {}", text::event(graph, &event))?;
            for edge in graph[event.event].edges {
                if let Some(via) = edge.via.map(|via| &graph[via]) {
                    let (key, id) = (graph[edge.key].name, graph[via.to].name);
                    writeln!(
                        stderr(),
                        "note: only the application can run `{}`, so `{key}` was cleared for every `{id}`",
                        via.name
                    )?;
                }
            }
            Ok(())
        })
    }
}
