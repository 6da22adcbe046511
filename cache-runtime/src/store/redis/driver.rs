//! Runs a connection's driver, and lets whoever sends a request run it too.
//!
//! Left to its own task, the driver is one more wake-up between a read and the socket. Tokio runs
//! only three such wake-ups in a row on one thread, and waking another costs as much as the round trip.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::{BoxFuture, poll_fn};
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::wheel::Wheel;

pub(super) struct Driver {
    shared: Arc<Shared>,
    _task: AbortOnDropHandle<()>,
}

struct Shared {
    /// None once it has ended.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    alarm: Arc<Alarm>,
}

/// The driver's waker.
#[derive(Default)]
struct Alarm {
    wheel: Wheel,
    task: AtomicWaker,
}

/// Ends the driver with its task, so that requests fail at once when its runtime is gone.
struct Owner(Arc<Shared>);

impl Driver {
    pub fn spawn(future: impl Future<Output = ()> + Send + 'static) -> Self {
        let shared = Arc::new(Shared {
            future: Mutex::new(Some(Box::pin(future))),
            alarm: Arc::default(),
        });
        let owner = Owner(Arc::clone(&shared));
        let task = poll_fn(move |cx| {
            let Owner(shared) = &owner;
            shared.alarm.task.register(cx.waker());
            shared.drive(|| ());
            Poll::Pending
        });
        Self {
            shared,
            _task: AbortOnDropHandle::new(tokio::spawn(task)),
        }
    }

    /// Awaits `request`, whose first poll hands it to the driver, and writes it out straight away.
    pub async fn send<F: Future>(&self, request: F) -> F::Output {
        let mut request = pin!(request);
        match poll_fn(|cx| Poll::Ready(self.shared.drive(|| request.as_mut().poll(cx)))).await {
            Poll::Ready(reply) => reply,
            Poll::Pending => request.await,
        }
    }
}

impl Shared {
    /// Calls `first`, and then polls the driver unless someone else is doing so.
    fn drive<T>(&self, first: impl FnOnce() -> T) -> T {
        let Alarm { wheel, task } = &*self.alarm;
        let poll = || {
            let waker = Waker::from(Arc::clone(&self.alarm));
            let cx = &mut Context::from_waker(&waker);
            self.future
                .lock()
                .take_if(|future| future.as_mut().poll(cx).is_ready());
            // Tokio then puts off the wake-up, and the sender's thread may not come back for it.
            if !tokio::task::coop::has_budget_remaining() {
                wheel.ring();
            }
        };
        wheel.drive(first, poll, || task.wake())
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.wheel.ring() {
            self.task.wake();
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let future = self.0.future.lock().take();
        drop(future);
    }
}
