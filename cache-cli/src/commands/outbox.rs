//! `cachegraph outbox`.

use std::io::{Write, stderr, stdout};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use cache_outbox::{Backlog, DeadLetter, DeadLetters, Outbox, SinkName, Status};
use cache_runtime::Uuid;
use cache_runtime::plumbing::parse;
use sqlx::Any;

use crate::failure::{Failure, Result};
use crate::live::database::DatabaseArgs;
use crate::live::text::{counted, instant, printable, rounded};
use crate::live::{Live, block_on, progress};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the backlog of each sink and tenant
    Status,
    /// List dead letters, oldest first
    Dead {
        #[command(flatten)]
        which: Selection,
        /// How many at most
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: u32,
    },
    /// Queue dead letters again; or, with --since, the delivered events of a time window
    Replay {
        #[command(flatten)]
        which: Selection,
        /// The window's start: a UTC time such as 2027-02-01T12:00:00Z, or how long ago, such as 2h
        #[arg(long, value_name = "TIME", value_parser = time, conflicts_with_all = ["event", "tenant"])]
        since: Option<SystemTime>,
        /// Its end [default: now]
        #[arg(long, value_name = "TIME", value_parser = time, requires = "since")]
        until: Option<SystemTime>,
    },
    /// Delete dead letters
    Discard {
        #[command(flatten)]
        which: Selection,
        /// All of them
        #[arg(long, required_unless_present_any = ["sink", "event", "tenant"])]
        all: bool,
    },
    /// Raise a table's event for the rows that it has now
    Backfill {
        /// A table of the schema
        table: String,
    },
    /// Stop queueing events for a sink that no relay has any more, and delete its backlog
    RemoveSink {
        /// The sink's name
        sink: SinkName,
    },
}

#[derive(clap::Args)]
struct Selection {
    /// Only this sink's
    #[arg(long, value_name = "NAME")]
    sink: Option<SinkName>,
    /// Only the event with this id
    #[arg(long, value_name = "UUID")]
    event: Option<Uuid>,
    /// Only this tenant's
    #[arg(long, value_name = "ID")]
    tenant: Option<String>,
}

impl Selection {
    fn resolve(self, Live { graph, .. }: Live) -> Result<DeadLetters> {
        let which = self
            .sink
            .into_iter()
            .fold(DeadLetters::all(), DeadLetters::sink);
        let which = self
            .event
            .into_iter()
            .fold(which, |which, id| which.event(id.into()));
        Ok(self.tenant.into_iter().fold(which, |which, typed| {
            which.tenant(parse::tenant_filter(graph, typed))
        }))
    }
}

fn time(text: &str) -> std::result::Result<SystemTime, &'static str> {
    let ago = || SystemTime::now().checked_sub(humantime::parse_duration(text).ok()?);
    let time = humantime::parse_rfc3339_weak(text).ok().or_else(ago);
    time.ok_or("expected a UTC time such as 2027-02-01T12:00:00Z, or a duration such as 2h")
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        block_on(async {
            self.action
                .run(live, &self.database.outbox(live).await?)
                .await
        })
    }
}

impl Action {
    async fn run(self, live: Live, outbox: &Outbox<Any>) -> Result {
        let letters = |count| counted(count, "dead letter", "dead letters");
        let deliveries = |count| counted(count, "delivery", "deliveries");
        let done = match self {
            Self::Status => return print_status(&outbox.status().await?),
            Self::Dead { which, limit } => {
                let found = outbox
                    .dead_letters(&which.resolve(live)?, limit.saturating_add(1))
                    .await?;
                return print_dead(&found, limit as usize);
            }
            Self::Replay {
                which,
                since: Some(since),
                until,
            } => {
                let until = until.unwrap_or_else(SystemTime::now);
                if until < since {
                    return Err(Failure::usage("the window ends before it starts"));
                }
                let replay = outbox.replay_window(since..until, which.sink.as_ref());
                format!(
                    "queued {}",
                    deliveries(progress::showing(replay, async || "queueing".to_owned()).await?)
                )
            }
            Self::Replay { which, .. } => format!(
                "replayed {}",
                letters(outbox.replay_dead(&which.resolve(live)?).await?)
            ),
            Self::Discard { which, .. } => format!(
                "discarded {}",
                letters(outbox.discard_dead(&which.resolve(live)?).await?)
            ),
            Self::Backfill { table } => {
                let so_far = AtomicU64::new(0);
                let backfill = outbox.backfill(&table, |count| so_far.store(count, Relaxed));
                let raised = progress::showing(backfill, async || {
                    format!("raised {} so far", so_far.load(Relaxed))
                })
                .await?;
                format!("raised {}", counted(raised, "event", "events"))
            }
            Self::RemoveSink { sink } => format!(
                "removed `{sink}` and {}",
                deliveries(outbox.remove_sink(&sink).await?)
            ),
        };
        Ok(writeln!(stdout(), "{done}")?)
    }
}

fn print_status(status: &Status) -> Result {
    let mut out = stdout().lock();
    writeln!(
        out,
        "{:>9} {:>7} {:>12}  SINK / TENANT",
        "PENDING", "DEAD", "OLDEST"
    )?;
    let mut row = |backlog: &Backlog, label: String| {
        let oldest = backlog.oldest.map_or("-".to_owned(), rounded);
        writeln!(
            out,
            "{:>9} {:>7} {oldest:>12}  {}",
            backlog.pending,
            backlog.dead,
            printable(&label)
        )
    };
    row(&status.waiting, "(not picked up by a relay)".to_owned())?;
    for (name, sink) in &status.sinks {
        row(
            &sink.total,
            sink.follows
                .as_ref()
                .map_or(name.to_string(), |first| format!("{name} (after {first})")),
        )?;
        for (tenant, backlog) in &sink.tenants {
            row(
                backlog,
                format!("  {}", tenant.as_deref().unwrap_or("(no tenant)")),
            )?;
        }
    }
    Ok(())
}

fn print_dead(letters: &[DeadLetter], limit: usize) -> Result {
    let mut out = stdout().lock();
    for letter in letters.iter().take(limit) {
        let id = letter.id.map_or("(no id)".to_owned(), |id| id.to_string());
        let event = printable(&format!("{} {}", letter.name, letter.payload));
        writeln!(
            out,
            "{id} {} {} {event}",
            instant(letter.created),
            letter.sink
        )?;
        writeln!(
            out,
            "  after {}: {}",
            counted(letter.attempts, "attempt", "attempts"),
            printable(&letter.error)
        )?;
    }
    match letters.len() {
        0 => writeln!(stderr(), "no dead letters")?,
        found if found > limit => writeln!(stderr(), "there are more; raise --limit")?,
        _ => {}
    }
    Ok(())
}
