//! A sink that remembers its calls and answers as the test says.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cache_harness::eventually_async;
use cache_outbox::{Message, Sink, SinkError, SinkOptions};
use tokio::sync::Semaphore;

type Answer = dyn Fn(&Message) -> Result<(), SinkError> + Send + Sync;

#[derive(Clone)]
pub struct Probe {
    calls: Arc<Mutex<Vec<(Instant, Message)>>>,
    answer: Arc<Answer>,
    /// Calls wait until it is closed.
    gate: Arc<Semaphore>,
}

impl Probe {
    /// Takes every event.
    pub fn new() -> Self {
        Self::answering(|_| Ok(()))
    }

    /// Makes every event a dead letter.
    pub fn rejecting() -> Self {
        Self::answering(|_| Err(SinkError::reject("no such index")))
    }

    pub fn answering(
        answer: impl Fn(&Message) -> Result<(), SinkError> + Send + Sync + 'static,
    ) -> Self {
        let probe = Self {
            answer: Arc::new(answer),
            ..Self::held()
        };
        probe.release();
        probe
    }

    /// Takes every event, but does not return until it is released.
    pub fn held() -> Self {
        Self {
            calls: Arc::default(),
            answer: Arc::new(|_| Ok(())),
            gate: Arc::new(Semaphore::new(0)),
        }
    }

    pub fn release(&self) {
        self.gate.close();
    }

    pub fn calls(&self) -> Vec<(Instant, Message)> {
        self.calls.lock().unwrap().clone()
    }

    pub fn messages(&self) -> Vec<Message> {
        self.calls().into_iter().map(|call| call.1).collect()
    }

    /// The item of each call, in order.
    pub fn items(&self) -> Vec<i64> {
        self.messages().iter().map(item).collect()
    }

    pub async fn called(&self, times: usize) {
        eventually_async("the sink to be called", async || {
            self.calls().len() >= times
        })
        .await;
    }
}

impl Sink for Probe {
    async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
        let call = (Instant::now(), message.clone());
        self.calls.lock().unwrap().push(call);
        drop(self.gate.acquire().await);
        (self.answer)(message)
    }
}

pub fn item(message: &Message) -> i64 {
    let payload: serde_json::Value = serde_json::from_str(&message.payload).unwrap();
    payload["item"].as_i64().unwrap()
}

/// The options of a sink that retries at once.
pub fn options(sink: &str) -> SinkOptions {
    SinkOptions::new(super::name(sink)).backoff(Duration::ZERO, Duration::ZERO)
}
