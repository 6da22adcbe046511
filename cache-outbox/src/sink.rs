//! Where events go besides the cache.

use std::fmt;
use std::time::Duration;

use cache_runtime::BoxError;
use cache_runtime::plumbing::{EventDesc, matches_pattern};

use crate::{Message, SinkName};

/// Something that events are delivered to, at least once and in no promised order.
///
/// Use [`Message::idempotency_key`] to make a repeat harmless. Work of several steps, or of more than
/// some seconds, belongs in a durable-execution engine that the sink only starts.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::{Message, Sink, SinkError, SinkOptions};
///
/// struct Search;
///
/// impl Sink for Search {
///     async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
///         match message.event::<Cache>() {
///             Some(Event::StockChanged(changed)) => println!("reindex item {}", changed.item),
///             _ => println!("reindex everything"), // an id was NULL
///         }
///         Ok(())
///     }
/// }
///
/// sqlx::query("UPDATE stock SET amount = 4").execute(&pool).await?;
/// let search = SinkOptions::new("search".parse()?).matching("stock.changed");
/// let summary = outbox.relay().sink(search, Search).run_once().await?;
/// assert_eq!(summary.delivered, 2); // to the cache, and to `search`
/// # Ok(()) });
/// ```
pub trait Sink: Send + Sync + 'static {
    /// Delivers one event. Implement it as an `async fn`; `?` on any error asks for a retry.
    fn deliver(&self, message: &Message) -> impl Future<Output = Result<(), SinkError>> + Send;
}

/// Why a sink did not take an event, and what the relay should do about it.
///
/// Any error or text converts to one, by `?` or `into`. The relay then tries the event again later,
/// until the sink's attempts are used up.
#[derive(Debug)]
pub struct SinkError {
    pub(crate) cause: BoxError,
    pub(crate) next: Next,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Next {
    Retry,
    RetryAfter(Duration),
    GiveUp,
}

impl SinkError {
    /// Asks for a retry, and this relay sends the sink nothing at all for `pause`, an hour at most.
    pub fn retry_after(pause: Duration, cause: impl Into<BoxError>) -> Self {
        Self {
            cause: cause.into(),
            next: Next::RetryAfter(pause.min(Duration::from_secs(3600))),
        }
    }

    /// Makes this event a dead letter now, since trying again cannot help.
    pub fn reject(cause: impl Into<BoxError>) -> Self {
        Self {
            cause: cause.into(),
            next: Next::GiveUp,
        }
    }
}

impl<E: Into<BoxError>> From<E> for SinkError {
    fn from(cause: E) -> Self {
        Self {
            cause: cause.into(),
            next: Next::Retry,
        }
    }
}

impl fmt::Display for SinkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)
    }
}

/// How a relay treats one sink.
#[derive(Debug, Clone)]
#[must_use]
pub struct SinkOptions {
    pub(crate) name: SinkName,
    pub(crate) follows: Option<(SinkName, Duration)>,
    pub(crate) patterns: Vec<String>,
    pub(crate) skip_duplicates: bool,
    pub(crate) skip_older_versions: bool,
    pub(crate) max_attempts: u32,
    pub(crate) backoff: (Duration, Duration),
    pub(crate) timeout: Duration,
    pub(crate) concurrency: usize,
}

impl SinkOptions {
    /// The defaults, under `name`.
    pub fn new(name: SinkName) -> Self {
        Self {
            name,
            follows: None,
            patterns: Vec::new(),
            skip_duplicates: false,
            skip_older_versions: false,
            max_attempts: 20,
            backoff: (Duration::from_secs(1), Duration::from_secs(600)),
            timeout: Duration::from_secs(60),
            concurrency: 1,
        }
    }

    /// Gets each event only `cooldown` after the sink `first` is done with it. The wait is kept in
    /// the database, so it survives restarts.
    pub fn after(self, first: SinkName, cooldown: Duration) -> Self {
        Self {
            follows: Some((first, cooldown)),
            ..self
        }
    }

    /// Gets only the events whose names match `pattern`, or another given here. `*` stands for any
    /// text. By default it gets all.
    pub fn matching(mut self, pattern: impl Into<String>) -> Self {
        self.patterns.push(pattern.into());
        self
    }

    /// Skips an event whose id it has had within the retention period, unless an operator replays it.
    pub fn skip_duplicates(self) -> Self {
        Self {
            skip_duplicates: true,
            ..self
        }
    }

    /// Skips an event if it has had a later version of its aggregate within the retention period.
    pub fn skip_older_versions(self) -> Self {
        Self {
            skip_older_versions: true,
            ..self
        }
    }

    /// How often an event is tried before it is a dead letter; 20 times by default.
    pub fn max_attempts(self, max_attempts: u32) -> Self {
        Self {
            max_attempts,
            ..self
        }
    }

    /// The pause after an event's first failure, which doubles up to `longest`; 1 s and 10 min by
    /// default. Up to half is taken off at random.
    pub fn backoff(self, first: Duration, longest: Duration) -> Self {
        Self {
            backoff: (first, longest),
            ..self
        }
    }

    /// How long one delivery may take before it counts as failed; 60 s by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How many events one relay delivers at a time; 1 by default, and at most 256.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self {
            concurrency: concurrency.clamp(1, 256),
            ..self
        }
    }

    pub(crate) fn wants(&self, event: &EventDesc) -> bool {
        let matches = |pattern: &String| matches_pattern(pattern, event.name);
        !event.derived && (self.patterns.is_empty() || self.patterns.iter().any(matches))
    }
}
