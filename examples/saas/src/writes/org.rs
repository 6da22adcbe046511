use cache_outbox::record;
use example_support::Text;

use super::found;
use crate::cache::{OrgId, events};
use crate::model::Trigger;
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// Changes an organisation's language.
    pub async fn set_locale(&self, org: OrgId, locale: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO settings (org_id, locale) VALUES ($1::uuid, $2)
                   ON CONFLICT (org_id) DO UPDATE SET locale = $2";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(&*locale)
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }

    /// Adds a kind of record.
    pub async fn add_resource(&self, org: OrgId, slug: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO resources (org_id, slug) VALUES ($1::uuid, $2)";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(&*slug)
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }

    /// Adds a field to the resource with this slug.
    pub async fn add_field(&self, org: OrgId, slug: Text, label: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO custom_fields (resource_id, label)
                   SELECT id, $3 FROM resources WHERE org_id = $1::uuid AND slug = $2";
        let done = sqlx::query(sql)
            .bind(org.to_string())
            .bind(&*slug)
            .bind(&*label)
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::Resource)?;
        record(&mut tx, events::CustomFieldChanged { org }).await?;
        tx.commit().await?;
        Ok(())
    }

    /// Publishes a workflow.
    pub async fn publish_workflow(
        &self,
        org: OrgId,
        name: Text,
        trigger: Trigger,
    ) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO workflows (org_id, name, trigger_app, trigger_event)
                   VALUES ($1::uuid, $2, $3, $4)";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(&*name)
            .bind(trigger.app.to_string())
            .bind(trigger.event)
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }

    /// Deletes an organisation and all that it has.
    pub async fn delete_org(&self, org: OrgId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        // A user's `memberships` has no `org` id, so the flush misses it. The delete cascades to
        // `members`, whose trigger announces each one.
        let done = sqlx::query("DELETE FROM orgs WHERE id = $1::uuid")
            .bind(org.to_string())
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::Org)?;
        record(&mut tx, events::OrgDeleted { org }).await?;
        tx.commit().await?;
        Ok(())
    }
}
