use example_support::{Text, row};

use super::owned;
use crate::cache::{OrgId, PropertyId, events};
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
        self.write(|mut tx, changes| async move {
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
                .fetch_optional(&mut *tx)
                .await;
            let id = match inserted {
                Err(sqlx::Error::Database(error)) if error.message() == "no_double_booking" => None,
                other => other?,
            };
            let id = id.ok_or(Error::DoubleBooking)?;
            changes.push(events::BookingChanged { org, property, day });
            tx.commit().await?;
            Ok(id)
        })
        .await
    }

    /// Cancels a booking, which frees its nights.
    pub async fn cancel(&self, org: OrgId, property: PropertyId, id: i64) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            let sql =
                "DELETE FROM bookings WHERE org_id = $1::uuid AND property_id = $2 AND id = $3
                       RETURNING CAST(check_in AS TEXT), CAST(check_out AS TEXT)";
            let (check_in, check_out) = sqlx::query(sql)
                .bind(org.to_string())
                .bind(i64::from(property))
                .bind(id)
                .try_map(row::tuple)
                .fetch_optional(&mut *tx)
                .await?
                .ok_or(Entity::Booking)?;
            let day = check_in..check_out;
            changes.push(events::BookingChanged { org, property, day });
            Ok(tx.commit().await?)
        })
        .await
    }
}
