//! Runs cachegraph in several processes while links, processes and servers fail, and then holds each
//! recorded read against the promises. `docs/torture.md` has the method.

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
