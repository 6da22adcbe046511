//! One event on its way to one sink.

use std::time::Duration;

use crate::Message;
use crate::payload::Unreadable;

pub(super) struct Delivery {
    pub seq: i64,
    /// How long it has been queued, or since it was replayed.
    pub waited: Duration,
    pub replayed: bool,
    pub message: Result<Message, Unreadable>,
}

/// A delivery whose event this build knows.
pub(super) struct Ready {
    pub seq: i64,
    pub replayed: bool,
    pub message: Message,
}

/// Separates the deliveries that this build can read from the others.
pub(super) fn sort(deliveries: Vec<Delivery>) -> (Vec<Ready>, Vec<(i64, Duration, Unreadable)>) {
    let (mut ready, mut unreadable) = (Vec::new(), Vec::new());
    for Delivery {
        seq,
        waited,
        replayed,
        message,
    } in deliveries
    {
        match message {
            Ok(message) => ready.push(Ready {
                seq,
                replayed,
                message,
            }),
            Err(problem) => unreadable.push((seq, waited, problem)),
        }
    }
    (ready, unreadable)
}
