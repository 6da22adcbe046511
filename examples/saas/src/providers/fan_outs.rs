//! Whose entries an event reaches, where its own ids do not say.

use cache_runtime::BoxError;
use example_support::row;

use super::Providers;
use crate::cache::{
    AccountId, AppId, DeploymentId, DeveloperId, DevelopersOfAccountFanOut, OrgId,
    OrgsOfUserFanOut, OrgsOnDeploymentFanOut, OrgsWithAppFanOut, UserId,
};

impl OrgsOfUserFanOut for Providers {
    async fn orgs_of_user(&self, user: &UserId) -> Result<Vec<OrgId>, BoxError> {
        let sql = "SELECT CAST(org_id AS TEXT) FROM members WHERE user_id = $1::uuid";
        Ok(sqlx::query(sql)
            .bind(user.to_string())
            .try_map(row::first)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl OrgsWithAppFanOut for Providers {
    async fn orgs_with_app(&self, app: &AppId) -> Result<Vec<OrgId>, BoxError> {
        let sql = "SELECT CAST(org_id AS TEXT) FROM installations WHERE app_slug = $1";
        Ok(sqlx::query(sql)
            .bind(app.to_string())
            .try_map(row::first)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl OrgsOnDeploymentFanOut for Providers {
    async fn orgs_on_deployment(&self, deployment: &DeploymentId) -> Result<Vec<OrgId>, BoxError> {
        let sql = "SELECT CAST(org_id AS TEXT) FROM installations JOIN apps ON slug = app_slug
                   WHERE deployment_id = $1";
        Ok(sqlx::query(sql)
            .bind(i64::from(*deployment))
            .try_map(row::first)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl DevelopersOfAccountFanOut for Providers {
    async fn developers_of_account(
        &self,
        account: &AccountId,
    ) -> Result<Vec<DeveloperId>, BoxError> {
        let sql = "SELECT CAST(id AS TEXT) FROM developers WHERE account_id = $1::uuid";
        Ok(sqlx::query(sql)
            .bind(account.to_string())
            .try_map(row::first)
            .fetch_all(self.db.pool())
            .await?)
    }
}
