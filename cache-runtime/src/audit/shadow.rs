//! The provider's answers for keys in shadow, on their way to be compared with the cache's.

use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::id::EntryId;
use crate::local::LocalEntry;

/// Reads beyond this are not compared, so a slow store cannot fill the memory with answers.
const ENTRIES_AT_ONCE: usize = 1024;

type UnderWay = Arc<Mutex<HashSet<EntryId>>>;

/// One read of some entries of one key.
pub(crate) struct ShadowRead {
    pub answers: Vec<Answer>,
    pub batch: bool,
    pub time: SystemTime,
}

/// What a reader was given. Until it is dropped, no other answer for that entry is compared.
pub(crate) struct Answer {
    pub copy: Arc<LocalEntry>,
    under_way: UnderWay,
}

impl Drop for Answer {
    fn drop(&mut self) {
        self.under_way.lock().remove(&self.copy.entry);
    }
}

pub(crate) struct ShadowQueue {
    pub reads: tokio::sync::Mutex<mpsc::UnboundedReceiver<ShadowRead>>,
    sender: mpsc::UnboundedSender<ShadowRead>,
    under_way: UnderWay,
}

impl ShadowQueue {
    pub(super) fn new() -> Self {
        let (sender, reads) = mpsc::unbounded_channel();
        Self {
            reads: reads.into(),
            sender,
            under_way: UnderWay::default(),
        }
    }

    pub(super) fn push<'a>(&self, copies: impl Iterator<Item = &'a Arc<LocalEntry>>, batch: bool) {
        let claim = |copy: &Arc<LocalEntry>| {
            let mut entries = self.under_way.lock();
            let is_free = entries.len() < ENTRIES_AT_ONCE && entries.insert(copy.entry.clone());
            is_free.then(|| Answer {
                copy: Arc::clone(copy),
                under_way: Arc::clone(&self.under_way),
            })
        };
        let answers = Vec::from_iter(copies.filter_map(claim));
        if !answers.is_empty() {
            let time = SystemTime::now();
            // This cannot fail, because we own the receiver.
            let _ = self.sender.send(ShadowRead {
                answers,
                batch,
                time,
            });
        }
    }
}
