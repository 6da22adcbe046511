//! Ties each statement that sqlx logs to the load in whose span it ran.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use tokio::runtime;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

const LOAD_SPAN: &str = "cache.load";
const STATEMENT_TARGET: &str = "sqlx::query";
/// How long a report waits for a statement that is still running.
const PATIENCE: Duration = Duration::from_secs(5);

/// Those that are being recorded, each with the runtime whose loads it takes.
static RECORDING: Mutex<Vec<(runtime::Id, Weak<Statements>)>> = Mutex::new(Vec::new());

/// The distinct statements of one runtime's loads.
#[derive(Debug, Default)]
pub(super) struct Statements {
    state: Mutex<State>,
    left: Condvar,
}

#[derive(Debug, Default)]
struct State {
    /// Pairs of a key and a statement.
    seen: BTreeSet<(String, String)>,
    /// How many threads are inside the span of a load.
    inside: usize,
}

impl Statements {
    /// Starts recording, unless the process's subscriber keeps the statements from us.
    pub fn record(runtime: runtime::Id) -> Option<Arc<Self>> {
        // Under the lock, or a second test could go on while the first is still installing.
        let mut recording = lock(&RECORDING);
        let subscriber = tracing_subscriber::registry().with(Capture);
        drop(tracing::subscriber::set_global_default(subscriber));
        let statements = Arc::new(Self::default());
        recording.retain(|(_, earlier)| earlier.strong_count() > 0);
        recording.push((runtime, Arc::downgrade(&statements)));
        drop(recording);
        statements.hears_a_probe().then_some(statements)
    }

    /// Logs a statement as SQLite's driver does: on another thread, in a span of this one. No key
    /// has an empty name, so no report mentions it.
    fn hears_a_probe(&self) -> bool {
        let load = tracing::info_span!(target: "cache_runtime", LOAD_SPAN, key = "");
        let log = || tracing::debug!(target: STATEMENT_TARGET, summary = "SELECT 1");
        drop(thread::spawn(move || load.in_scope(log)).join());
        lock(&self.state).seen.iter().any(|(key, _)| key.is_empty())
    }

    /// SQLite's thread may hand over a result before it logs the statement, so this waits for that
    /// thread to leave the load's span.
    pub fn all(&self) -> BTreeSet<(String, String)> {
        let busy = |state: &mut State| state.inside > 0;
        let waited = self
            .left
            .wait_timeout_while(lock(&self.state), PATIENCE, busy);
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.seen.clone()
    }
}

/// Marks the span of a load, and each span within it.
#[derive(Clone)]
struct Load {
    key: String,
    logs: Vec<Arc<Statements>>,
}

impl Load {
    fn starting(span: &Attributes<'_>) -> Option<Self> {
        let current = runtime::Handle::try_current().ok()?.id();
        let mut fields = Fields::default();
        span.record(&mut fields);
        let recording = lock(&RECORDING);
        let own = recording.iter().filter(|(runtime, _)| *runtime == current);
        Some(Self {
            key: fields.key,
            logs: own.filter_map(|(_, log)| log.upgrade()).collect(),
        })
    }

    fn of<S: Subscriber + for<'a> LookupSpan<'a>>(
        span: &Id,
        context: &Context<'_, S>,
    ) -> Option<Self> {
        context.span(span)?.extensions().get().cloned()
    }

    fn update(&self, change: impl Fn(&mut State)) {
        for log in &self.logs {
            change(&mut lock(&log.state));
            log.left.notify_all();
        }
    }
}

pub(super) struct Capture;

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Capture {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        // A source is loaded within the load of the key that derives from it, and the innermost counts.
        let load = match span.name() {
            LOAD_SPAN => Load::starting(attributes),
            _ => span
                .parent()
                .and_then(|parent| Load::of(&parent.id(), &context)),
        };
        if let Some(load) = load {
            span.extensions_mut().replace(load);
        }
    }

    fn on_enter(&self, id: &Id, context: Context<'_, S>) {
        if let Some(load) = Load::of(id, &context) {
            load.update(|state| state.inside += 1);
        }
    }

    fn on_exit(&self, id: &Id, context: Context<'_, S>) {
        if let Some(load) = Load::of(id, &context) {
            load.update(|state| state.inside = state.inside.saturating_sub(1));
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        if event.metadata().target() == STATEMENT_TARGET
            && let Some(span) = context.event_span(event)
            && let Some(load) = Load::of(&span.id(), &context)
        {
            let mut fields = Fields::default();
            event.record(&mut fields);
            // A statement of a few words is only in the summary.
            let sql = match fields.statement.trim() {
                "" => &fields.summary,
                whole => whole,
            };
            if !is_housekeeping(sql) {
                load.update(|state| _ = state.seen.insert((load.key.clone(), sql.to_owned())));
            }
        }
    }
}

/// Whether it only sets up a connection or a transaction. A pool connects during whichever load
/// finds it empty.
fn is_housekeeping(sql: &str) -> bool {
    const FIRST_WORDS: [&str; 8] = [
        "BEGIN",
        "COMMIT",
        "PRAGMA",
        "RELEASE",
        "ROLLBACK",
        "SAVEPOINT",
        "SET",
        "START",
    ];
    let sql = sql.to_ascii_uppercase();
    let mut words = sql.split(|c: char| !c.is_alphanumeric() && c != '_');
    words
        .next()
        .is_some_and(|first| FIRST_WORDS.contains(&first))
        && !words.any(|word| word == "FROM")
}

#[derive(Default)]
struct Fields {
    key: String,
    summary: String,
    statement: String,
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "key" => self.key = value.to_owned(),
            "summary" => self.summary = value.to_owned(),
            "db.statement" => self.statement = value.to_owned(),
            _ => {}
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn Debug) {}
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
