//! `cachegraph watch`.

use std::io::{Write, stderr, stdout};

use cache_runtime::plumbing::{Carried, Graph, Occurrence};
use cache_runtime::{Notification, Received};
use serde_json::{Value, json};

use crate::failure::Result;
use crate::live::store::StoreArgs;
use crate::live::{Live, block_on, interruption, text};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    /// Only the events that match, such as 'member.*'
    pattern: Option<String>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// Exit after this many events
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    store: StoreArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        block_on(async {
            let cache = self.store.connect(live).await?;
            let mut events = self
                .pattern
                .iter()
                .try_fold(cache.0.subscribe(), |all, pattern| all.matching(pattern))?;
            let mut interruption = std::pin::pin!(interruption()?);
            writeln!(
                stderr(),
                "watching the namespace `{}`",
                self.store.namespace(live)
            )?;
            if live.graph.events.iter().any(|event| event.derived) {
                let note = "events that are derived from queries are not announced";
                writeln!(stderr(), "note: {note}")?;
            }
            let mut seen = 0;
            while self.count != Some(seen) {
                let next = tokio::select! {
                    next = events.recv() => next,
                    () = &mut interruption => None,
                };
                match next {
                    Some(Notification::Event(received)) => {
                        seen += 1;
                        let line = if self.json {
                            as_json(live.graph, &received).to_string()
                        } else {
                            as_text(live.graph, &received)
                        };
                        writeln!(stdout(), "{line}")?;
                    }
                    Some(_) => writeln!(stderr(), "warning: events may have been missed")?,
                    None => break,
                }
            }
            Ok(())
        })
    }
}

fn as_text(graph: &Graph, received: &Received<Occurrence>) -> String {
    let correlation = received
        .correlation_id
        .as_ref()
        .map(|id| format!(" ({})", text::printable(id.as_str())));
    format!(
        "{} {}{}",
        text::instant(received.time),
        text::event(graph, &received.event),
        correlation.unwrap_or_default()
    )
}

fn as_json(graph: &Graph, received: &Received<Occurrence>) -> Value {
    let ids = text::ids(graph, &received.event).map(|(name, carried)| match carried {
        Some(Carried::One(value)) => (name, json!(value.to_string())),
        Some(Carried::Range(range)) => (
            name,
            json!([range.start.to_string(), range.end.to_string()]),
        ),
        None => (name, Value::Null),
    });
    json!({
        "id": received.id,
        "time": text::instant(received.time),
        "event": graph[received.event.event].name,
        "ids": ids.collect::<Value>(),
        "correlation_id": received.correlation_id,
    })
}
