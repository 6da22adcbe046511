use example_support::Text;

use super::found;
use crate::cache::{OrgId, UserId};
use crate::model::Role;
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// Adds a user to an organisation.
    pub async fn add_member(&self, org: OrgId, user: UserId, role: Role) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO members (org_id, user_id, role) VALUES ($1::uuid, $2::uuid, $3)";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(user.to_string())
            .bind(role.as_str())
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }

    /// Changes a member's role.
    pub async fn set_role(&self, org: OrgId, user: UserId, role: Role) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "UPDATE members SET role = $3 WHERE org_id = $1::uuid AND user_id = $2::uuid";
        let done = sqlx::query(sql)
            .bind(org.to_string())
            .bind(user.to_string())
            .bind(role.as_str())
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::Member)?;
        tx.commit().await?;
        Ok(())
    }

    /// Removes a member, with their mail views.
    pub async fn remove_member(&self, org: OrgId, user: UserId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "DELETE FROM members WHERE org_id = $1::uuid AND user_id = $2::uuid";
        let done = sqlx::query(sql)
            .bind(org.to_string())
            .bind(user.to_string())
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::Member)?;
        tx.commit().await?;
        Ok(())
    }

    /// Changes a profile. A fan-out finds the member lists that show it.
    pub async fn update_profile(&self, user: UserId, name: Text, email: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "UPDATE users SET name = $2, email = $3 WHERE id = $1::uuid";
        let done = sqlx::query(sql)
            .bind(user.to_string())
            .bind(&*name)
            .bind(&*email)
            .execute(&mut **tx)
            .await?;
        found(&done, Entity::User)?;
        tx.commit().await?;
        Ok(())
    }

    /// Adds a view to a member's inbox.
    pub async fn add_mail_view(&self, org: OrgId, user: UserId, name: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO mail_views (org_id, user_id, name)
                   VALUES ($1::uuid, $2::uuid, $3)";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(user.to_string())
            .bind(&*name)
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }
}
