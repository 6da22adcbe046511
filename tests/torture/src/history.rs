//! What a run records. Each process has two files of postcard records: its reads, and the rest.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Entry, Process, Row, Tenant, Ticket, Time, Value, Version};

/// A finished run.
#[derive(Debug, Default)]
pub struct History {
    /// Where the records are.
    pub dir: PathBuf,
    /// What each process did, apart from reading.
    pub events: Vec<(Process, Vec<Event>)>,
    /// What was done to them.
    pub faults: Vec<Fault>,
    /// When there were two primaries.
    pub splits: Vec<Split>,
}

impl History {
    /// Hands over the reads of `process`, of which there may be too many to hold.
    pub fn reads(&self, process: Process, each: impl FnMut(Read)) -> io::Result<()> {
        replay(&reads_file(&self.dir, process), each)
    }
}

pub(crate) fn reads_file(dir: &Path, process: Process) -> PathBuf {
    dir.join(format!("{}.{}.reads", process.worker, process.life))
}

pub(crate) fn events_file(dir: &Path, process: Process) -> PathBuf {
    reads_file(dir, process).with_extension("events")
}

pub(crate) fn replay<T: DeserializeOwned>(path: &Path, mut each: impl FnMut(T)) -> io::Result<()> {
    let bytes = fs::read(path)?;
    let mut rest = bytes.as_slice();
    loop {
        match postcard::take_from_bytes(rest) {
            Ok((record, after)) => {
                each(record);
                rest = after;
            }
            // The end, which a kill may have put in the middle of a record.
            Err(postcard::Error::DeserializeUnexpectedEnd) => return Ok(()),
            Err(error) => return Err(io::Error::other(format!("{}: {error}", path.display()))),
        }
    }
}

/// From just before something began until just after it ended.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Span {
    pub start: Time,
    pub end: Time,
}

impl Span {
    pub(crate) fn since(start: Time) -> Self {
        let end = Time::now();
        Self { start, end }
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.start <= other.end && other.start <= self.end
    }
}

/// One read of one entry. A `get_many` gives one for each of its entries.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Read {
    /// What was asked for.
    pub entry: Entry,
    /// When.
    pub span: Span,
    /// Whether it was `.fresh()`.
    pub fresh: bool,
    /// Whether it was answered at its first poll, as only the local tier can.
    pub immediate: bool,
    /// Whether the breaker was seen open just before, during or just after it.
    pub breaker_open: bool,
    /// How it ended.
    pub outcome: Outcome,
}

/// How a read ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Outcome {
    /// With a value.
    Got(Value),
    /// With the error that providers give on purpose.
    PlantedFailure,
    /// With any other error.
    Failed(String),
    /// Not in time.
    Hung,
}

/// Anything but a read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// An emit or a flush has returned.
    Emitted(Emit),
    /// The deferred emit with this number was first seen not to be deferred any more.
    Applied(u64, Time),
    /// `settled()` has returned for the emit with this number.
    Settled(u64, Time),
    /// A provider was called for this entry.
    Loaded(Entry),
    /// A one-time token was presented, and the store answered.
    Consumed(Consumed),
    /// Something that must not happen, such as a panic or a failed emit.
    Broke(String),
}

/// An invalidation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Emit {
    /// Unique in its process.
    pub number: u64,
    /// The versions that were committed before it began.
    pub covers: Vec<(Row, Version)>,
    /// When.
    pub span: Span,
    /// Whether the store had yet to take it when it returned.
    pub deferred: bool,
}

/// An attempt to use a one-time token.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Consumed {
    /// What the token was issued for.
    pub ticket: Ticket,
    /// Who presented it.
    pub by: Tenant,
    /// What they were given.
    pub got: Option<Ticket>,
    /// When.
    pub span: Span,
}

/// From when a second primary could take writes until every process had left the first.
#[derive(Clone, Copy, Debug)]
pub struct Split(pub Span);

/// Something that was done to a worker or to a server.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// What.
    pub kind: FaultKind,
    /// To which worker, unless it was to a server.
    pub worker: Option<u8>,
    /// When.
    pub span: Span,
}

/// The faults. The crate's documentation describes them.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultKind {
    DropNotices,
    StallNotices,
    Delay,
    Stall,
    Cut,
    Block,
    Swallow,
    Silence,
    FreezeWorker,
    KillWorker,
    KillBlockedWorker,
    Evict,
    FillTrackingTable,
    FreezeRedis,
    RestartEmpty,
    RestartFromSnapshot,
    RestartEverything,
    Failover,
    CrashPrimary,
    CrashPrimaryOfLaggingReplica,
    PromoteLaggingReplica,
    SplitBrain,
    MigrateSlot,
    RestartDatabase,
    LoseEndOfLog,
    EndSessions,
    LockLog,
    PruneLog,
    DropLog,
}

impl FaultKind {
    /// Whether it can keep a process from getting an answer from its server in time.
    pub(crate) fn severs(self) -> bool {
        use FaultKind::*;
        !matches!(
            self,
            DropNotices | StallNotices | Evict | FillTrackingTable | KillWorker | PruneLog
        )
    }
}
