use cache_outbox::record;
use example_support::{Text, row};
use sqlx::AssertSqlSafe;

use super::owned;
use crate::cache::{OrgId, PropertyId, events};
use crate::model::Listing;
use crate::{Error, Rentals, Stay};

/// Well within both databases' limits on parameters.
const ROWS_PER_INSERT: usize = 1000;

impl Rentals {
    /// Saves a listing and says whether it differed. If not, no event is raised.
    pub async fn update_property(
        &self,
        org: OrgId,
        property: PropertyId,
        listing: Listing,
    ) -> Result<bool, Error> {
        let mut tx = self.outbox.begin().await?;
        owned(&mut tx, org, property).await?;
        let sql = "UPDATE properties SET name = $2, city = $3, cents = $4
                   WHERE id = $1 AND (name, city, cents) <> ($2, $3, $4)";
        let done = sqlx::query(sql)
            .bind(i64::from(property))
            .bind(&*listing.name)
            .bind(&*listing.city)
            .bind(i64::from(listing.cents))
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(done.rows_affected() > 0)
    }

    /// Deletes a property. The database cascades to its bookings and rules, and the event to their keys.
    pub async fn delete_property(&self, org: OrgId, property: PropertyId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        owned(&mut tx, org, property).await?;
        sqlx::query("DELETE FROM properties WHERE id = $1")
            .bind(i64::from(property))
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }

    /// Adds all of these properties or none. PostgreSQL raises one event for each statement, and
    /// SQLite the same event for each row.
    pub async fn import(
        &self,
        org: OrgId,
        listings: Vec<Listing>,
    ) -> Result<Vec<PropertyId>, Error> {
        let mut tx = self.outbox.begin().await?;
        let mut ids: Vec<i64> = Vec::new();
        for listings in listings.chunks(ROWS_PER_INSERT) {
            let values = |row| {
                let [name, city, cents] = [2, 3, 4].map(|first| first + 3 * row);
                format!("($1::uuid, ${name}, ${city}, ${cents})")
            };
            let values: Vec<String> = (0..listings.len()).map(values).collect();
            let sql = format!(
                "INSERT INTO properties (org_id, name, city, cents) VALUES {} RETURNING id",
                values.join(", ")
            );
            let mut insert = sqlx::query(AssertSqlSafe(sql)).bind(org.to_string());
            for listing in listings {
                insert = insert
                    .bind(&*listing.name)
                    .bind(&*listing.city)
                    .bind(i64::from(listing.cents));
            }
            let insert = insert.try_map(row::first::<i64>);
            ids.extend(insert.fetch_all(&mut **tx).await?);
        }
        tx.commit().await?;
        // `RETURNING` promises no order, but ids rise in the order of the listings.
        ids.sort_unstable();
        Ok(ids.into_iter().map(PropertyId::from).collect())
    }

    /// Adds a photo. Search results show a property's newest.
    pub async fn add_photo(
        &self,
        org: OrgId,
        property: PropertyId,
        url: Text,
    ) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        owned(&mut tx, org, property).await?;
        sqlx::query("INSERT INTO photos (property_id, url) VALUES ($1, $2)")
            .bind(i64::from(property))
            .bind(&*url)
            .execute(&mut **tx)
            .await?;
        record(&mut tx, events::PhotoChanged { org, property }).await?;
        tx.commit().await?;
        Ok(())
    }

    /// Sets the price of each night of a season.
    pub async fn add_pricing_rule(
        &self,
        org: OrgId,
        property: PropertyId,
        season: Stay,
        cents: u32,
    ) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        owned(&mut tx, org, property).await?;
        let sql = "INSERT INTO pricing_rules (org_id, property_id, check_in, check_out, cents)
                   VALUES ($1::uuid, $2, $3::date, $4::date, $5)";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(property))
            .bind(season.range().start.to_string())
            .bind(season.range().end.to_string())
            .bind(i64::from(cents))
            .execute(&mut **tx)
            .await?;
        tx.commit().await?;
        Ok(())
    }
}
