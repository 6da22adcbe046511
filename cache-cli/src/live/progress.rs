//! Progress on standard error, for work that takes more than a moment.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

const EVERY: Duration = Duration::from_secs(1);

/// Runs `work`, and says what `state` gives each second: in place on a terminal, else line by line.
pub async fn showing<T>(
    work: impl Future<Output = T>,
    mut state: impl AsyncFnMut() -> String,
) -> T {
    let (start, in_place) = (Instant::now(), stderr().is_terminal());
    let report = async {
        loop {
            tokio::time::sleep(EVERY).await;
            let line = format!("{} ({} s)", state().await, start.elapsed().as_secs());
            // Progress that cannot be shown is no reason to stop.
            let _ = if in_place {
                write!(stderr(), "\r\x1b[K{line}")
            } else {
                writeln!(stderr(), "{line}")
            };
        }
    };
    let done = tokio::select! {
        done = work => done,
        never = report => never,
    };
    if in_place && start.elapsed() >= EVERY {
        let _ = write!(stderr(), "\r\x1b[K");
    }
    done
}
