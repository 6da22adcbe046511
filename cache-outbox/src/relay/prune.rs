//! Removes what is past the retention period. Dead letters and undelivered events stay.

use super::shared::Shared;
use crate::Error;
use crate::db::{list, millis, numbers};

const STEP: usize = 2000;
const SINKS: &str = "(SELECT name FROM cache_outbox_sinks UNION SELECT 'cache')";

/// Tells whether there may be more.
pub(super) async fn prune(shared: &Shared) -> Result<bool, Error> {
    let mut transaction = shared.core.begin_step().await?;
    let connection = transaction.on();
    let dialect = connection.dialect();
    let cutoff = format!("{} - {}", dialect.now(), millis(shared.settings.retention));

    let old = format!(
        "SELECT seq FROM cache_outbox_log l WHERE logged_ms <= {cutoff}
         AND NOT EXISTS (SELECT 1 FROM cache_outbox_deliveries d WHERE d.seq = l.seq AND d.sink IN {SINKS})
         ORDER BY logged_ms LIMIT {STEP}"
    );
    let old = numbers(&connection.fetch(old.into()).await?)?;
    let more = old.len() == STEP;
    if !old.is_empty() {
        let [deliveries, log] =
            ["cache_outbox_deliveries", "cache_outbox_log"].map(|table| dialect.delete_from(table));
        let old = list(old);
        // A relay may have queued deliveries for a sink just as it was removed.
        let delete = format!(
            "{deliveries} WHERE seq IN {old} AND sink NOT IN {SINKS}; {log} WHERE seq IN {old}"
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
    transaction.commit().await?;
    Ok(more || seen.len() == STEP)
}
