//! The relay: `dispatch` moves rows from the outbox to the log and queues them for each sink, and a
//! worker per sink takes them from its `queue`. `pickup` hands the cache's straight to its worker.

mod bare;
mod builder;
mod cache;
mod custom;
mod delivery;
mod dispatch;
mod health;
mod order;
mod pickup;
mod poll;
mod prune;
mod queue;
mod running;
mod seen;
mod shared;
mod turns;
mod worker;

pub use builder::RelayBuilder;
pub use health::{HealthCheck, Unhealthy};
pub use running::Relay;
pub use shared::Summary;
