use example_support::{Text, row};

use super::owned;
use crate::cache::{OrgId, PropertyId, events};
use crate::model::Listing;
use crate::{Error, Rentals, Stay};

impl Rentals {
    /// Saves a listing and says whether it differed. If not, nothing is emitted.
    pub async fn update_property(
        &self,
        org: OrgId,
        property: PropertyId,
        listing: Listing,
    ) -> Result<bool, Error> {
        self.write(|mut tx, changes| async move {
            owned(&mut tx, org, property).await?;
            let sql = "UPDATE properties SET name = $2, city = $3, cents = $4
                       WHERE id = $1 AND (name, city, cents) <> ($2, $3, $4)";
            let done = sqlx::query(sql)
                .bind(i64::from(property))
                .bind(&*listing.name)
                .bind(&*listing.city)
                .bind(i64::from(listing.cents))
                .execute(&mut *tx)
                .await?;
            let changed = done.rows_affected() > 0;
            if changed {
                changes.push(events::PropertyChanged { org, property });
            }
            tx.commit().await?;
            Ok(changed)
        })
        .await
    }

    /// Deletes a property. The database cascades to its bookings and rules, and the event to their keys.
    pub async fn delete_property(&self, org: OrgId, property: PropertyId) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            owned(&mut tx, org, property).await?;
            sqlx::query("DELETE FROM properties WHERE id = $1")
                .bind(i64::from(property))
                .execute(&mut *tx)
                .await?;
            changes.push(events::PropertyChanged { org, property });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Adds all of these properties or none, with one event however many there are.
    pub async fn import(
        &self,
        org: OrgId,
        listings: Vec<Listing>,
    ) -> Result<Vec<PropertyId>, Error> {
        self.write(|mut tx, changes| async move {
            let sql = "INSERT INTO properties (org_id, name, city, cents)
                       VALUES ($1::uuid, $2, $3, $4) RETURNING id";
            let mut ids = Vec::new();
            for listing in listings {
                let id = sqlx::query(sql)
                    .bind(org.to_string())
                    .bind(&*listing.name)
                    .bind(&*listing.city)
                    .bind(i64::from(listing.cents))
                    .try_map(row::first)
                    .fetch_one(&mut *tx)
                    .await?;
                ids.push(id);
            }
            if !ids.is_empty() {
                changes.push(events::PropertiesImported { org });
            }
            tx.commit().await?;
            Ok(ids)
        })
        .await
    }

    /// Adds a photo. Search results show a property's newest.
    pub async fn add_photo(
        &self,
        org: OrgId,
        property: PropertyId,
        url: Text,
    ) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            owned(&mut tx, org, property).await?;
            sqlx::query("INSERT INTO photos (property_id, url) VALUES ($1, $2)")
                .bind(i64::from(property))
                .bind(&*url)
                .execute(&mut *tx)
                .await?;
            changes.push(events::PhotoChanged { org, property });
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Sets the price of each night of a season.
    pub async fn add_pricing_rule(
        &self,
        org: OrgId,
        property: PropertyId,
        season: Stay,
        cents: u32,
    ) -> Result<(), Error> {
        self.write(|mut tx, changes| async move {
            owned(&mut tx, org, property).await?;
            let sql = "INSERT INTO pricing_rules (org_id, property_id, check_in, check_out, cents)
                       VALUES ($1::uuid, $2, $3::date, $4::date, $5)";
            sqlx::query(sql)
                .bind(org.to_string())
                .bind(i64::from(property))
                .bind(season.range().start.to_string())
                .bind(season.range().end.to_string())
                .bind(i64::from(cents))
                .execute(&mut *tx)
                .await?;
            changes.push(events::PricingRuleChanged { org, property });
            Ok(tx.commit().await?)
        })
        .await
    }
}
