use example_support::{Text, row};

use super::owned;
use crate::cache::{OrgId, PropertyId};
use crate::{Entity, Error, Rentals, Stay};

impl Rentals {
    /// Books a stay and gives the booking's id.
    ///
    /// It does not look at the calendar: two guests can both see a night as free, cached or not.
    /// The database's `no_double_booking` decides between them.
    pub async fn book(
        &self,
        org: OrgId,
        property: PropertyId,
        guest: Text,
        stay: Stay,
    ) -> Result<i64, Error> {
        let mut tx = self.outbox.begin().await?;
        owned(&mut tx, org, property).await?;
        let day = stay.range();
        // Without `ON CONFLICT`, two overlapping inserts can deadlock in PostgreSQL.
        let sql = "INSERT INTO bookings (org_id, property_id, guest, check_in, check_out)
                   VALUES ($1::uuid, $2, $3, $4::date, $5::date)
                   ON CONFLICT DO NOTHING RETURNING id";
        let inserted = sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(property))
            .bind(&*guest)
            .bind(day.start.to_string())
            .bind(day.end.to_string())
            .try_map(row::first)
            .fetch_optional(&mut **tx)
            .await;
        let id = match inserted {
            Err(sqlx::Error::Database(error)) if error.message() == "no_double_booking" => None,
            other => other?,
        };
        let id = id.ok_or(Error::DoubleBooking)?;
        tx.commit().await?;
        Ok(id)
    }

    /// Cancels a booking, which frees its nights.
    pub async fn cancel(&self, org: OrgId, property: PropertyId, id: i64) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let sql = "DELETE FROM bookings WHERE org_id = $1::uuid AND property_id = $2 AND id = $3";
        let done = sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(property))
            .bind(id)
            .execute(&mut **tx)
            .await?;
        if done.rows_affected() == 0 {
            return Err(Entity::Booking.into());
        }
        tx.commit().await?;
        Ok(())
    }
}
