//! The same updates on two tables that differ only in their triggers.

use std::time::{Duration, Instant};

use sqlx::AssertSqlSafe;

use crate::app::{App, ROWS, Result, percentile};

pub async fn measure(app: &App) -> Result {
    for (rows, runs) in [(1, 1000), (ROWS, 5)] {
        let (mut plain, mut watched) = (Vec::new(), Vec::new());
        for _ in 0..runs {
            let first = fastrand::i64(0..=ROWS - rows);
            plain.push(update(app, "plain", first, rows).await?);
            watched.push(update(app, "watched", first, rows).await?);
        }
        let count = sqlx::query_scalar("SELECT COUNT(*) FROM cache_outbox");
        let events: i64 = count.fetch_one(&app.pool).await?;
        if events != rows * runs {
            return Err(format!("the triggers raised {events} events in {runs} runs").into());
        }
        let clear = sqlx::raw_sql("TRUNCATE cache_outbox");
        clear.execute(&app.pool).await?;
        let (plain, watched) = (percentile(&mut plain, 50), percentile(&mut watched, 50));
        println!(
            "{rows}-row update, median of {runs}: {plain:.2?}, and {watched:.2?} with triggers"
        );
    }
    Ok(())
}

async fn update(app: &App, table: &str, first: i64, rows: i64) -> Result<Duration> {
    let sql = format!("UPDATE {table} SET amount = amount + 1 WHERE item >= $1 AND item < $2");
    let update = sqlx::query(AssertSqlSafe(sql))
        .bind(first)
        .bind(first + rows);
    let mut connection = app.pool.acquire().await?;
    let start = Instant::now();
    update.execute(&mut *connection).await?;
    Ok(start.elapsed())
}
