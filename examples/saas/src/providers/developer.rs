//! Keys of one developer.

use cache_runtime::BoxError;
use example_support::row;

use super::Providers;
use crate::cache::{DeveloperAppsProvider, DeveloperId};
use crate::model::App;

impl DeveloperAppsProvider for Providers {
    async fn developer_apps(&self, developer: &DeveloperId) -> Result<Vec<App>, BoxError> {
        let sql = "SELECT slug, name, status FROM apps JOIN developers USING (account_id)
                   WHERE developers.id = $1::uuid ORDER BY slug";
        Ok(sqlx::query(sql)
            .bind(developer.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}
