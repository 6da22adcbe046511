//! A steady load of reads.
//!
//! Reads of random entries arrive each millisecond, whether or not earlier ones have finished, as a
//! service's requests do.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::cache::{Cache, ShopId, keys};
use crate::data::Numbered;
use crate::{Result, verify};

/// Reads of the entries `0..entries`.
#[derive(Clone, Copy)]
pub struct Load {
    pub entries: u64,
    pub reads_per_second: u64,
    pub length: Duration,
}

impl Load {
    pub async fn offer(self, cache: Cache, seed: u64) -> Result {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut ticks = tokio::time::interval(Duration::from_millis(1));
        let (mut reads, mut waiting) = (0, JoinSet::new());
        for tick in 1..=self.length.as_millis() as u64 {
            ticks.tick().await;
            while reads < tick * self.reads_per_second / 1000 {
                reads += 1;
                let shop = ShopId::of(random.u64(..self.entries));
                let mut read = cache.by_int(&shop);
                match first_poll(&mut read).await {
                    Poll::Ready(member) => check(&member?, shop)?,
                    Poll::Pending => {
                        let cache = cache.clone();
                        waiting.spawn(async move { check(&cache.by_int(&shop).await?, shop) });
                    }
                }
            }
        }
        waiting.join_all().await.into_iter().collect()
    }
}

pub async fn first_poll<F: Future + Unpin>(read: &mut F) -> Poll<F::Output> {
    poll_fn(|cx| Poll::Ready(Pin::new(&mut *read).poll(cx))).await
}

fn check(member: &keys::ByInt, shop: ShopId) -> Result {
    let right = member.number == shop.number();
    verify(right, "every read gives its entry's value")
}
