//! Removes what is past the retention period. Dead letters and undelivered events stay.

use super::Shared;
use crate::Error;
use crate::db::{list, millis, numbers};

const STEP: usize = 2000;

/// Tells whether there may be more.
pub(super) async fn prune(shared: &Shared) -> Result<bool, Error> {
    let mut connection = shared.core.pool.acquire().await?;
    let connection = connection.on();
    let dialect = connection.dialect();
    let cutoff = format!("{} - {}", dialect.now(), millis(shared.settings.retention));

    let old = format!(
        "SELECT seq FROM cache_outbox_log l WHERE logged_ms <= {cutoff}
         AND NOT EXISTS (SELECT 1 FROM cache_outbox_deliveries d WHERE d.seq = l.seq) ORDER BY logged_ms LIMIT {STEP}"
    );
    let old = numbers(&connection.fetch(old.into()).await?)?;
    let more = old.len() == STEP;
    if !old.is_empty() {
        let delete = format!(
            "{} WHERE seq IN {}",
            dialect.delete_from("cache_outbox_log"),
            list(old)
        );
        connection.execute(delete.into()).await?;
    }

    let seen = format!(
        "SELECT seen_ms FROM cache_outbox_seen WHERE seen_ms <= {cutoff} ORDER BY seen_ms LIMIT {STEP}"
    );
    let seen = numbers(&connection.fetch(seen.into()).await?)?;
    if let Some(last) = seen.last() {
        connection
            .execute(format!("DELETE FROM cache_outbox_seen WHERE seen_ms <= {last}").into())
            .await?;
    }
    Ok(more || seen.len() == STEP)
}
