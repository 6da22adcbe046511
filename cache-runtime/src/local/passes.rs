//! One thread's passes, in a table that is only ever added to or cleared.
//!
//! A hit is a chain of dependent loads, and a general hash table would make it longer.

use std::any::Any;
use std::cell::Cell;
use std::sync::{Arc, Weak};

use super::print::Print;
use super::watch::Lookout;
use crate::id::IdValue;
use crate::stopwatch::Window;

const PASSES: usize = 4096;
/// So many that the first one tried is nearly always right.
const BUCKETS: usize = 4 * PASSES;
const VACANT: u16 = u16::MAX;

/// Lets one thread serve one copy for a while.
pub(super) struct Pass {
    pub print: Print,
    pub ids: Arc<[IdValue<'static>]>,
    pub window: Window,
    pub lap: u32,
    /// In this window.
    pub hits: Cell<u32>,
    pub lookout: Lookout,
    pub value: Weak<dyn Any + Send + Sync>,
}

pub(super) struct Passes {
    all: Vec<Pass>,
    /// Positions in `all`. An entry has the first bucket from its hash on that was vacant.
    buckets: Box<[u16; BUCKETS]>,
}

impl Passes {
    pub fn new() -> Self {
        Self {
            all: Vec::with_capacity(PASSES),
            buckets: Box::new([VACANT; BUCKETS]),
        }
    }

    /// The entry's bucket, and its pass if it has one.
    #[inline(always)]
    pub fn find(&self, hash: u64, print: Print, ids: &[IdValue<'_>]) -> (usize, Option<&Pass>) {
        let mut bucket = hash as usize % BUCKETS;
        loop {
            match self.all.get(usize::from(self.buckets[bucket])) {
                Some(pass) if pass.print != print || !print.is_whole() && *ids != *pass.ids => {}
                found => return (bucket, found),
            }
            bucket = (bucket + 1) % BUCKETS;
        }
    }

    pub fn is_full(&self) -> bool {
        self.all.len() == PASSES
    }

    pub fn clear(&mut self) {
        self.all.clear();
        self.buckets.fill(VACANT);
    }

    /// The pass in a bucket that [`Self::find`] gave. If there is none it adds `new`, room allowing.
    pub fn get_or_add(&mut self, bucket: usize, new: impl FnOnce() -> Pass) -> Option<&mut Pass> {
        if self.buckets[bucket] == VACANT && !self.is_full() {
            self.buckets[bucket] = self.all.len() as u16;
            self.all.push(new());
        }
        self.all.get_mut(usize::from(self.buckets[bucket]))
    }
}
