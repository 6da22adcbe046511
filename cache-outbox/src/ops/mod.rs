//! What an operator asks of the outbox.

mod dead;
mod sinks;
mod status;

pub use dead::{DeadLetter, DeadLetters};
pub use status::{Backlog, SinkStatus, Status};
