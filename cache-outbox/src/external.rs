//! Reading one's own write, when its transaction belongs to another driver.

use std::fmt;

use cache_runtime::Receipt;
use tracing::Instrument;

use crate::outbox::Core;
use crate::raised::{self, Raised};
use crate::{Database, Error, Outbox, transaction};

/// Lets you read your own writes after a transaction of another driver than sqlx. It invalidates
/// what the transaction's events reach, as the outbox's own [`commit`] does.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # use sqlx::AssertSqlSafe;
/// # run(async |cache, outbox, pool| {
/// let (org, item) = (OrgId::from("acme"), ItemId::from(7));
/// assert_eq!(*cache.stock(&org, &item).await?, 5);
///
/// let write = outbox.external_write().await?;
/// let mut transaction = pool.begin().await?; // with your driver
/// sqlx::query("UPDATE stock SET amount = 4").execute(&mut *transaction).await?;
/// let query = sqlx::query_scalar(AssertSqlSafe(write.query()));
/// let raised: Vec<String> = query.fetch_all(&mut *transaction).await?;
/// transaction.commit().await?;
/// write.committed(raised).await?;
/// assert_eq!(*cache.stock(&org, &item).await?, 4); // with no relay
/// # Ok(()) });
/// ```
///
/// [`commit`]: crate::OutboxTransaction::commit
#[must_use = "without `committed`, the cache is stale until a relay gets to the write"]
pub struct ExternalWrite {
    core: Core,
    query: String,
}

impl<DB: Database> Outbox<DB> {
    /// Starts an [`ExternalWrite`]. Call it before you begin the transaction with your own driver.
    ///
    /// # Errors
    ///
    /// If the database fails, or has no outbox.
    pub async fn external_write(&self) -> Result<ExternalWrite, Error> {
        let mut held = self.core.pool.acquire().await?;
        let last_seq = raised::last_seq(held.on()).await?;
        Ok(ExternalWrite {
            core: self.core.clone(),
            query: raised::query(held.on().dialect(), last_seq),
        })
    }
}

impl ExternalWrite {
    /// A query to run in the transaction, after its last write. It takes no parameters, and gives
    /// up to about 3,000 rows of one text column, `raised`, which is never NULL.
    pub fn query(&self) -> &str {
        &self.query
    }

    /// Invalidates what the transaction's events reach, those of triggers too. Call it after the
    /// commit, with the rows of [`query`](Self::query). Once polled, it finishes even if it is dropped.
    ///
    /// # Errors
    ///
    /// If a row is not one of that query's. The write stands, and a relay invalidates for it.
    pub async fn committed(
        self,
        raised: impl IntoIterator<Item = String>,
    ) -> Result<Receipt, Error> {
        let core = self.core;
        let raised = Raised::parse(core.cache.graph(), raised)?;
        let work = async move { transaction::invalidate(&core, raised).await };
        let receipt = tokio::spawn(work.in_current_span()).await;
        Ok(receipt.unwrap_or_else(|_| cache_runtime::plumbing::never_applied()))
    }
}

impl fmt::Debug for ExternalWrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExternalWrite").finish_non_exhaustive()
    }
}
