//! The subscribers in this process.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::sync::broadcast;

use crate::EventId;
use crate::protocol::event::Announced;

/// How many batches of events a subscriber may fall behind.
const BACKLOG: usize = 1024;
/// A notice is sent again only when its reply is lost, so its copy follows soon.
const REMEMBERED: usize = 16_384;

#[derive(Clone)]
pub(crate) enum Delivery {
    Events(Arc<[Announced]>),
    Missed,
}

pub(crate) struct Subscribers(Mutex<State>);

struct State {
    /// None once the cache has stopped, which ends the subscriptions.
    sender: Option<broadcast::Sender<Delivery>>,
    seen: HashSet<EventId>,
    order: VecDeque<EventId>,
}

impl Subscribers {
    pub fn new() -> Self {
        let sender = Some(broadcast::Sender::new(BACKLOG));
        Self(Mutex::new(State {
            sender,
            seen: HashSet::default(),
            order: VecDeque::new(),
        }))
    }

    /// It gives nothing once the cache has stopped.
    pub fn subscribe(&self) -> Option<broadcast::Receiver<Delivery>> {
        Some(self.0.lock().sender.as_ref()?.subscribe())
    }

    pub fn is_empty(&self) -> bool {
        let sender = &self.0.lock().sender;
        sender.as_ref().is_none_or(|it| it.receiver_count() == 0)
    }

    pub fn announce(&self, mut events: Vec<Announced>) {
        if self.is_empty() {
            return;
        }
        let mut state = self.0.lock();
        events.retain(|event| state.is_new(event.id));
        if !events.is_empty() {
            state.send(Delivery::Events(events.into()));
        }
    }

    pub fn missed(&self) {
        self.0.lock().send(Delivery::Missed);
    }

    pub fn close(&self) {
        self.0.lock().sender = None;
    }
}

impl State {
    fn is_new(&mut self, id: EventId) -> bool {
        if !self.seen.insert(id) {
            return false;
        }
        self.order.push_back(id);
        if self.order.len() > REMEMBERED
            && let Some(oldest) = self.order.pop_front()
        {
            self.seen.remove(&oldest);
        }
        true
    }

    fn send(&self, delivery: Delivery) {
        if let Some(sender) = &self.sender {
            // It fails only if nobody listens.
            let _ = sender.send(delivery);
        }
    }
}
