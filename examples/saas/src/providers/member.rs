//! Keys of one user within one organisation.

use cache_runtime::BoxError;
use example_support::row;

use super::Providers;
use crate::cache::{MailViewsProvider, OrgId, UserId};
use crate::model::MailView;

impl MailViewsProvider for Providers {
    async fn mail_views(&self, org: &OrgId, user: &UserId) -> Result<Vec<MailView>, BoxError> {
        let sql = "SELECT id, name FROM mail_views
                   WHERE org_id = $1::uuid AND user_id = $2::uuid ORDER BY id";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .bind(user.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}
