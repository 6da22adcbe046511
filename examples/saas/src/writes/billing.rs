use example_support::Text;

use crate::cache::OrgId;
use crate::model::Plan;
use crate::{Error, Helpdesk};

impl Helpdesk {
    /// Creates or edits a plan, and so the features of every organisation on it.
    pub async fn save_plan(&self, name: Text, plan: Plan) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO plans (name, seats, cents) VALUES ($1, $2, $3)
                   ON CONFLICT (name) DO UPDATE SET seats = $2, cents = $3";
        sqlx::query(sql)
            .bind(&*name)
            .bind(i64::from(plan.seats))
            .bind(i64::from(plan.cents))
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }

    /// Puts an organisation on a plan.
    pub async fn subscribe(&self, org: OrgId, plan: Text, extra_seats: u32) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "INSERT INTO subscriptions (org_id, plan, extra_seats)
                   VALUES ($1::uuid, $2, $3)
                   ON CONFLICT (org_id) DO UPDATE SET plan = $2, extra_seats = $3";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(&*plan)
            .bind(i64::from(extra_seats))
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }
}
