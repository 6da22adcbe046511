//! What writers can commit, beside what one relay can deliver.

use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use crate::app::{App, ROWS, Result};

const WRITERS: usize = 8;
const SPAN: Duration = Duration::from_secs(10);

pub async fn measure(app: &App) -> Result {
    let (events, rate) = write(app).await?;
    println!("{WRITERS} writers alone: {rate:.0} commits/s");

    let start = Instant::now();
    let relay = app.outbox.relay().start().await?;
    while relay.summary().delivered < events {
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    let rate = events as f64 / start.elapsed().as_secs_f64();
    println!("one relay alone, on their {events} events: {rate:.0} events/s");

    let (more, rate) = write(app).await?;
    let behind = (events + more).saturating_sub(relay.summary().delivered);
    println!("both at once: {rate:.0} commits/s, and the relay ends {behind} events behind");
    relay.shutdown().await;
    app.outbox.relay().run_once().await?;
    Ok(())
}

/// Commits one event at a time on each connection, and gives their number and rate.
async fn write(app: &App) -> Result<(u64, f64)> {
    let (start, mut writers) = (Instant::now(), JoinSet::<Result<u64>>::new());
    for _ in 0..WRITERS {
        let app = app.clone();
        writers.spawn(async move {
            let mut commits = 0;
            while start.elapsed() < SPAN {
                app.write(fastrand::i64(0..ROWS)).await?.commit().await?;
                commits += 1;
            }
            Ok(commits)
        });
    }
    let commits = writers.join_all().await.into_iter().sum::<Result<u64>>()?;
    Ok((commits, commits as f64 / start.elapsed().as_secs_f64()))
}
