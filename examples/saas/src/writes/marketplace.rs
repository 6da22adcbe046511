use example_support::{Text, row};

use super::found;
use crate::cache::{AppId, DeploymentId, OrgId, events};
use crate::model::AppStatus;
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// Installs a published app.
    pub async fn install(&self, org: OrgId, app: AppId) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "INSERT INTO installations (org_id, app_slug)
                       SELECT $1::uuid, slug FROM apps WHERE slug = $2 AND status = 'published'";
            let done = sqlx::query(sql)
                .bind(org.to_string())
                .bind(app.to_string())
                .execute(&mut *tx)
                .await?;
            found(&done, Entity::App)?;
            changes.push(events::InstallationChanged { org });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Uninstalls an app.
    pub async fn uninstall(&self, org: OrgId, app: AppId) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "DELETE FROM installations WHERE org_id = $1::uuid AND app_slug = $2";
            let done = sqlx::query(sql)
                .bind(org.to_string())
                .bind(app.to_string())
                .execute(&mut *tx)
                .await?;
            found(&done, Entity::Installation)?;
            changes.push(events::InstallationChanged { org });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Renames, publishes or withdraws an app.
    pub async fn update_app(&self, app: AppId, name: Text, status: AppStatus) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "UPDATE apps SET name = $2, status = $3 WHERE slug = $1
                       RETURNING CAST(account_id AS TEXT)";
            let account = sqlx::query(sql)
                .bind(app.to_string())
                .bind(&*name)
                .bind(status.as_str())
                .try_map(row::first)
                .fetch_optional(&mut *tx)
                .await?
                .ok_or(Entity::App)?;
            changes.push(events::AppChanged { app, account });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Rolls a version out to the apps on a deployment.
    pub async fn deploy(&self, deployment: DeploymentId, version: Text) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "UPDATE deployments SET version = $2 WHERE id = $1";
            let done = sqlx::query(sql)
                .bind(i64::from(deployment))
                .bind(&*version)
                .execute(&mut *tx)
                .await?;
            found(&done, Entity::Deployment)?;
            changes.push(events::DeploymentChanged { deployment });
            Ok(tx.commit().await?)
        })
        .await
    }
}
