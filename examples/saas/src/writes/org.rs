use example_support::{Text, row};

use super::found;
use crate::cache::{OrgId, events};
use crate::model::Trigger;
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// Changes an organisation's language.
    pub async fn set_locale(&self, org: OrgId, locale: Text) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "INSERT INTO settings (org_id, locale) VALUES ($1::uuid, $2)
                       ON CONFLICT (org_id) DO UPDATE SET locale = $2";
            sqlx::query(sql)
                .bind(org.to_string())
                .bind(&*locale)
                .execute(&mut *tx)
                .await?;
            changes.push(events::SettingsChanged { org });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Adds a kind of record.
    pub async fn add_resource(&self, org: OrgId, slug: Text) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "INSERT INTO resources (org_id, slug) VALUES ($1::uuid, $2)";
            sqlx::query(sql)
                .bind(org.to_string())
                .bind(&*slug)
                .execute(&mut *tx)
                .await?;
            changes.push(events::ResourceChanged { org });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Adds a field to the resource with this slug.
    pub async fn add_field(&self, org: OrgId, slug: Text, label: Text) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "INSERT INTO custom_fields (resource_id, label)
                       SELECT id, $3 FROM resources WHERE org_id = $1::uuid AND slug = $2";
            let done = sqlx::query(sql)
                .bind(org.to_string())
                .bind(&*slug)
                .bind(&*label)
                .execute(&mut *tx)
                .await?;
            found(&done, Entity::Resource)?;
            changes.push(events::CustomFieldChanged { org });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Publishes a workflow.
    pub async fn publish_workflow(
        &self,
        org: OrgId,
        name: Text,
        trigger: Trigger,
    ) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql = "INSERT INTO workflows (org_id, name, trigger_app, trigger_event)
                       VALUES ($1::uuid, $2, $3, $4)";
            sqlx::query(sql)
                .bind(org.to_string())
                .bind(&*name)
                .bind(trigger.app.to_string())
                .bind(trigger.event)
                .execute(&mut *tx)
                .await?;
            changes.push(events::WorkflowPublished { org });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Deletes an organisation and all that it has.
    pub async fn delete_org(&self, org: OrgId) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            // A user's `memberships` has no `org` id, so the flush misses it: announce each member.
            let sql = "DELETE FROM members WHERE org_id = $1::uuid RETURNING CAST(user_id AS TEXT)";
            let users = sqlx::query(sql)
                .bind(org.to_string())
                .try_map(row::first)
                .fetch_all(&mut *tx)
                .await?;
            let done = sqlx::query("DELETE FROM orgs WHERE id = $1::uuid")
                .bind(org.to_string())
                .execute(&mut *tx)
                .await?;
            found(&done, Entity::Org)?;
            for user in users {
                changes.push(events::MemberChanged { org, user });
            }
            changes.push(events::OrgDeleted { org });
            Ok(tx.commit().await?)
        })
        .await
    }
}
