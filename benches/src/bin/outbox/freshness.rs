//! From a plain commit until another process's cache stops serving the old value.

use std::process::Command;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_harness::Child;
use tokio::task::block_in_place;

use crate::app::{App, Result, ids, percentile};

const SAMPLES: i64 = 500;

pub async fn measure(app: &App, database: &str, redis: &str) -> Result {
    let relay = app.outbox.relay().start().await?;
    let reader = Child::spawn(Command::new(std::env::current_exe()?).args([database, redis]));
    let mut samples = Vec::new();
    for item in 0..SAMPLES {
        block_in_place(|| reader.ask(&item.to_string()));
        // So that commits fall anywhere between two of the relay's polls.
        tokio::time::sleep(Duration::from_millis(fastrand::u64(0..20))).await;
        app.write(item).await?.commit().await?;
        let committed = now()?;
        let fresh = Duration::from_micros(block_in_place(|| reader.read_line()).parse()?);
        samples.push(fresh.saturating_sub(committed));
    }
    let [p50, p99] = [50, 99].map(|percent| percentile(&mut samples, percent));
    println!("commit to fresh, {SAMPLES} times: p50 {p50:.1?}, p99 {p99:.1?}");
    relay.shutdown().await;
    Ok(())
}

/// The other process. It reads each item that it is given until the value changes, and says when.
pub async fn read(app: App) -> Result {
    for line in std::io::stdin().lines() {
        let (org, item) = ids(line?.parse()?);
        let old = *app.cache.stock(&org, &item).await?;
        println!("cached");
        while *app.cache.stock(&org, &item).await? == old {
            tokio::time::sleep(Duration::from_micros(500)).await;
        }
        println!("{}", now()?.as_micros());
    }
    Ok(())
}

fn now() -> Result<Duration> {
    Ok(SystemTime::now().duration_since(UNIX_EPOCH)?)
}
