use example_support::Text;

use super::found;
use crate::cache::{AppId, DeploymentId, OrgId};
use crate::model::AppStatus;
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// Installs a published app.
    pub async fn install(&self, org: OrgId, app: AppId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO installations (org_id, app_slug)
                   SELECT $1::uuid, slug FROM apps WHERE slug = $2 AND status = 'published'";
        let done = sqlx::query(sql)
            .bind(org.to_string())
            .bind(app.to_string())
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::App)?;
        tx.commit().await?;
        Ok(())
    }

    /// Uninstalls an app.
    pub async fn uninstall(&self, org: OrgId, app: AppId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "DELETE FROM installations WHERE org_id = $1::uuid AND app_slug = $2";
        let done = sqlx::query(sql)
            .bind(org.to_string())
            .bind(app.to_string())
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::Installation)?;
        tx.commit().await?;
        Ok(())
    }

    /// Renames, publishes or withdraws an app.
    pub async fn update_app(&self, app: AppId, name: Text, status: AppStatus) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let done = sqlx::query("UPDATE apps SET name = $2, status = $3 WHERE slug = $1")
            .bind(app.to_string())
            .bind(&*name)
            .bind(status.as_str())
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::App)?;
        tx.commit().await?;
        Ok(())
    }

    /// Rolls a version out to the apps on a deployment.
    pub async fn deploy(&self, deployment: DeploymentId, version: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "UPDATE deployments SET version = $2 WHERE id = $1";
        let done = sqlx::query(sql)
            .bind(i64::from(deployment))
            .bind(&*version)
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::Deployment)?;
        tx.commit().await?;
        Ok(())
    }
}
