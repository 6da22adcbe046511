//! The relay: `dispatch` moves rows from the outbox to the log and queues them for each sink, and a
//! worker per sink takes them from its `queue`.

mod builder;
mod cache;
mod custom;
mod delivery;
mod dispatch;
mod order;
mod prune;
mod queue;
mod running;
mod seen;
mod shared;
mod worker;

pub use builder::RelayBuilder;
pub use running::Relay;
pub use shared::Summary;
