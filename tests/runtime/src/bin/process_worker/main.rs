//! `process_worker REDIS_URL DATABASE`: one cache, driven by [`Request`]s on standard input.

mod churn;

use std::alloc::System;
use std::time::UNIX_EPOCH;
use std::{env, io, mem};

use cache_runtime::{BoxError, Receipt, RedisConfig};
use cache_runtime_tests::app::Cache;
use cache_runtime_tests::{Database, PATIENCE, Provider, Request, begin, org};
use futures_util::future::try_join_all;
use serde_json::{Value, json};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use tokio::task::JoinHandle;

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

// The main thread is none of the runtime's workers, so it may block on its input.
#[tokio::main(worker_threads = 2)]
async fn main() -> Result<(), BoxError> {
    let [_, url, database] = &env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: process_worker REDIS_URL DATABASE".into());
    };
    let provider = Provider::new(&Database::open(database));
    let redis = RedisConfig::from(url).timeout(PATIENCE);
    let mut worker = Worker {
        cache: Cache::builder(provider.clone())
            .redis(redis)
            .build()
            .await?,
        provider,
        tasks: Vec::new(),
        receipt: None,
    };
    for line in io::stdin().lines() {
        println!("{}", worker.answer(serde_json::from_str(&line?)?).await?);
    }
    Ok(())
}

struct Worker {
    cache: Cache,
    provider: Provider,
    tasks: Vec<JoinHandle<Option<u64>>>,
    receipt: Option<Receipt>,
}

impl Worker {
    async fn answer(&mut self, request: Request) -> Result<Value, BoxError> {
        let cache = &self.cache;
        match request {
            Request::Set(flow) => self.provider.set(flow),
            Request::BeginReads { entry, readers } => {
                for _ in 0..readers {
                    let read = entry.read(cache.clone());
                    self.tasks.push(begin(async { read.await.ok() }));
                }
            }
            Request::BeginConsuming { token, consumers } => {
                for _ in 0..consumers {
                    let (cache, token) = (cache.clone(), token.clone());
                    self.tasks.push(begin(async move {
                        let value = cache.invite().consume(&org(), &token).await;
                        value.expect("a working store")
                    }));
                }
            }
            Request::Join => return Ok(json!(try_join_all(mem::take(&mut self.tasks)).await?)),
            Request::Apply(change) => {
                if self.receipt.insert(change.apply(cache).await).is_deferred() {
                    return Err("the invalidation was deferred".into());
                }
            }
            Request::Settle => self.receipt.take().ok_or("no receipt")?.settled().await,
            Request::Issue(value) => return Ok(json!(cache.invite().issue(&org(), &value).await?)),
            Request::Churn { first, tenants } => {
                return Ok(json!(churn::run(cache, first..first + tenants).await?));
            }
            Request::WallClock => return Ok(json!(UNIX_EPOCH.elapsed()?.as_secs())),
            Request::Heap => {
                let heap = HEAP.stats();
                return Ok(json!(heap.bytes_allocated - heap.bytes_deallocated));
            }
            Request::LocalEntries => return Ok(json!(cache.stats().local_entries)),
        }
        Ok(Value::Null)
    }
}
