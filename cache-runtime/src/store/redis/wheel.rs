//! Lets any thread poll one future, one at a time, and loses none of its wake-ups.

use std::sync::atomic::Ordering::SeqCst;

const DRIVING: u8 = 1;
/// It was woken, and no poll has begun since.
const DUE: u8 = 2;

/// Generic, so that loom can stand in for the atomic.
#[derive(Default)]
pub(super) struct Wheel<B = std::sync::atomic::AtomicU8>(B);

pub(super) trait Bits {
    fn or(&self, bits: u8) -> u8;
    fn and(&self, bits: u8) -> u8;
}

macro_rules! bits {
    ($atomic:ty) => {
        impl Bits for $atomic {
            fn or(&self, bits: u8) -> u8 {
                self.fetch_or(bits, SeqCst)
            }

            fn and(&self, bits: u8) -> u8 {
                self.fetch_and(bits, SeqCst)
            }
        }
    };
}
bits!(std::sync::atomic::AtomicU8);

impl<B: Bits> Wheel<B> {
    /// Notes a wake-up, and tells whether the caller must have someone drive.
    pub fn ring(&self) -> bool {
        self.0.or(DUE) & DRIVING == 0
    }

    /// Calls `first`, and then `poll` unless another thread is driving. If the future is woken during
    /// the poll, `hand_over` must have someone drive again.
    pub fn drive<T>(
        &self,
        first: impl FnOnce() -> T,
        poll: impl FnOnce(),
        hand_over: impl Fn(),
    ) -> T {
        if self.0.or(DRIVING) & DRIVING != 0 {
            return first();
        }
        let _driving = Driving(self, hand_over);
        let output = first();
        self.0.and(!DUE);
        poll();
        output
    }
}

/// Lets go even after a panic.
struct Driving<'a, B: Bits, F: Fn()>(&'a Wheel<B>, F);

impl<B: Bits, F: Fn()> Drop for Driving<'_, B, F> {
    fn drop(&mut self) {
        if self.0.0.and(!DRIVING) & DUE != 0 {
            self.1();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use loom::sync::atomic::{AtomicBool, AtomicU8};

    use super::*;

    bits!(AtomicU8);

    #[derive(Default)]
    struct Connection {
        wheel: Wheel<AtomicU8>,
        queued: AtomicU8,
        written: AtomicU8,
        task_woken: AtomicBool,
    }

    impl Connection {
        fn queue(&self) {
            self.queued.fetch_add(1, SeqCst);
            if self.wheel.ring() {
                self.wake_task();
            }
        }

        fn wake_task(&self) {
            // Loom does not order a plain store against another thread's swap.
            self.task_woken.swap(true, SeqCst);
        }

        fn drive(&self, first: impl FnOnce()) {
            let poll = || self.written.store(self.queued.load(SeqCst), SeqCst);
            self.wheel.drive(first, poll, || self.wake_task());
        }

        fn run_task(&self) {
            if self.task_woken.swap(false, SeqCst) {
                self.drive(|| ());
            }
        }
    }

    #[test]
    fn every_request_is_written_whoever_drives() {
        let mut model = loom::model::Builder::new();
        // Without a bound, three threads take many minutes.
        model.preemption_bound = Some(2);
        model.check(|| {
            let connection = Arc::new(Connection::default());
            let steps: [fn(&Connection); 2] = [
                |it| it.drive(|| it.queue()),
                |it| {
                    it.queue();
                    it.run_task();
                },
            ];
            let threads = steps.map(|step| {
                let connection = Arc::clone(&connection);
                loom::thread::spawn(move || step(&connection))
            });
            connection.drive(|| connection.queue());
            threads
                .into_iter()
                .for_each(|thread| thread.join().unwrap());
            connection.run_task();
            assert_eq!(connection.written.load(SeqCst), 3);
        });
    }
}
