//! Runs cachegraph in several processes while links, processes and servers fail, and then holds each
//! recorded read against the promises. `docs/contributing.md` says how to run it.
//!
//! # The workload
//!
//! `cache.toml` has every kind of key and edge. Most keys live for a day, so expiry hides nothing. Rows
//! with version numbers, in files that all processes share, stand for the database. Each value holds the
//! version of each row that it was loaded from. Providers pause after reading, and sometimes fail. A
//! writer raises a version, emits, and reads at once. All times come from one monotonic clock.
//!
//! # The faults
//!
//! Each worker has its own proxies and its own faults, which overlap with those of the others and of the
//! servers.
//!
//! | Of | Faults |
//! |-|-|
//! | Links | Notices dropped or stalled; traffic delayed, stalled or swallowed; connections cut, refused or silenced for good. To every node, or to one. |
//! | A worker | Frozen; killed and restarted, also with deferred emits in its queue. |
//! | Any Redis | Random keys evicted; the tracking table limited to 20 keys; a primary restarted from an old snapshot. |
//! | One server | Frozen; restarted empty; restarted from a snapshot together with every worker. |
//! | Sentinel and Cluster | A planned failover; a crashed primary; each also to a replica that missed writes. |
//! | Sentinel | Half the workers kept on the old primary while the others use the new. |
//! | Cluster | A slot moved a few keys at a time. |
//! | PostgreSQL | Restarted, also without the last entries of its log; every session ended; the log locked, pruned to its last entry, or dropped. |
//!
//! # The check
//!
//! A read is stale if an emit that covers a newer version of one of its rows returned before the read
//! started. On the emit's own process, that is always a violation. On another it needs one of the excuses
//! in `check/report.rs`, which also lists the other violations. At the end, each worker must reach its
//! server again and settle all its emits.
//!
//! # What it does not check
//!
//! - It does not check that an entry is loaded once, what an invalidation costs, or that an invalidation
//!   spares other tenants.
//! - It does not use the outbox, `subscribe`, TLS, ACLs, `replica_lag`, `purge` or `flush_all`. It never
//!   fills Redis, and all workers have the same schema.
//! - While there are two primaries, that excuse covers every process, and no worker is killed. A
//!   cluster's own links are never cut.
//! - The last 8 KiB of a killed worker's reads are lost, and are not counted.
//! - Everything runs on one machine.

mod check;
mod history;
mod model;
mod nemesis;
mod options;
mod truth;
pub mod worker;

mod cache {
    cache_runtime::schema!("cache.toml");
}

pub use check::{Breach, Checker, Excuse, Report, Violation, check};
pub use history::{Consumed, Emit, Event, Fault, FaultKind, History, Outcome, Read, Span, Split};
pub use model::{Entry, Key, Process, Row, Tenant, Ticket, Time, Value, Version};
pub use nemesis::run;
pub use options::{Mode, Options, Profile, Topology, USAGE};
