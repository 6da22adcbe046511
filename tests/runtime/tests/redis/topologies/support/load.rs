//! Writers and readers that run while a test injects its fault.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use cache_harness::eventually_async;
use tokio::task::JoinHandle;

use super::{Cache, Db, ITEM, OrgId, changed, fresh_price, in_time, price};

/// For each tenant, one cache writes and both check that they read that write.
pub struct Load {
    stop: Arc<AtomicBool>,
    writers: Vec<Writer>,
}

struct Writer {
    rounds: Arc<AtomicUsize>,
    /// Gives the number of deferred emits.
    task: JoinHandle<usize>,
}

impl Load {
    pub fn start(db: &Db, writer: &Cache, other: &Cache, orgs: &[OrgId]) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let spawn = |org: &OrgId| {
            let (db, writer, other, org) = (db.clone(), writer.clone(), other.clone(), org.clone());
            let (stop, rounds) = (Arc::clone(&stop), Arc::new(AtomicUsize::new(0)));
            let done = Arc::clone(&rounds);
            let task = tokio::spawn(async move {
                let mut deferred = 0;
                while !stop.load(SeqCst) {
                    let version = db.write(&org);
                    let receipt = in_time(writer.emit(changed(&org, ITEM))).await.unwrap();
                    if receipt.is_deferred() {
                        deferred += 1;
                        assert!(price(&other, &org).await <= version);
                    } else {
                        assert_eq!(
                            fresh_price(&other, &org).await,
                            version,
                            "{org:?} elsewhere"
                        );
                    }
                    assert_eq!(price(&writer, &org).await, version, "{org:?} on the writer");
                    done.fetch_add(1, SeqCst);
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
                deferred
            });
            Writer { rounds, task }
        };
        let writers = orgs.iter().map(spawn).collect();
        Self { stop, writers }
    }

    /// Waits until every writer has done a few more rounds.
    pub async fn advance(&self) {
        let rounds = |writer: &Writer| writer.rounds.load(SeqCst);
        let before: Vec<usize> = self.writers.iter().map(rounds).collect();
        eventually_async("the writers to go on", async || {
            self.writers.iter().zip(&before).all(|(writer, before)| {
                assert!(!writer.task.is_finished(), "a writer has failed");
                rounds(writer) >= before + 3
            })
        })
        .await;
    }

    /// Gives the number of emits that were deferred.
    pub async fn finish(self) -> usize {
        self.advance().await;
        self.stop.store(true, SeqCst);
        let mut deferred = 0;
        for writer in self.writers {
            deferred += writer.task.await.unwrap();
        }
        deferred
    }
}
