//! Keys of one organisation.

use std::collections::HashMap;
use std::ops::Range;

use cache_runtime::{BoxError, Loaded};
use example_support::row;

use super::Providers;
use crate::cache::{
    AvailabilityProvider, BookingsProvider, CheapestProvider, CityId, DayId, OrgId, PriceProvider,
    PropertiesProvider, PropertyId, PropertyProvider,
};
use crate::model::{Booking, Offer, Price, Property};
use crate::{Entity, Error};

impl PropertyProvider for Providers {
    async fn property(
        &self,
        org: &OrgId,
        property: &PropertyId,
    ) -> Result<Option<Property>, BoxError> {
        let sql = "SELECT id, name, city, cents FROM properties
                   WHERE org_id = $1::uuid AND id = $2";
        let found = sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(*property))
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?;
        let Some(found) = found else { return Ok(None) };
        let photos = sqlx::query("SELECT url FROM photos WHERE property_id = $1 ORDER BY id")
            .bind(i64::from(*property))
            .try_map(row::first)
            .fetch_all(self.db.pool())
            .await?;
        Ok(Some(Property { photos, ..found }))
    }
}

impl PropertiesProvider for Providers {
    async fn properties(&self, org: &OrgId) -> Result<Vec<Property>, BoxError> {
        let sql = "SELECT id, name, city, cents FROM properties
                   WHERE org_id = $1::uuid ORDER BY id";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl CheapestProvider for Providers {
    async fn cheapest(&self, org: &OrgId, city: &CityId) -> Result<Loaded<Vec<Offer>>, BoxError> {
        let sql = "SELECT id AS property, name,
                       COALESCE((SELECT MIN(r.cents) FROM pricing_rules r
                                 WHERE r.property_id = p.id AND r.cents < p.cents), cents) AS cents,
                       (SELECT url FROM photos WHERE property_id = p.id
                        ORDER BY photos.id DESC LIMIT 1) AS photo
                   FROM properties p WHERE org_id = $1::uuid AND city = $2
                   ORDER BY 3, id LIMIT 10";
        let offers: Vec<Offer> = sqlx::query(sql)
            .bind(org.to_string())
            .bind(city.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?;
        // With these tags, a new photo reloads only the lists that show its property.
        let shown: Vec<_> = offers.iter().map(|offer| offer.property).collect();
        Ok(Loaded::new(offers).tags(shown))
    }
}

impl AvailabilityProvider for Providers {
    async fn availability(
        &self,
        org: &OrgId,
        property: &PropertyId,
        day: &DayId,
    ) -> Result<bool, BoxError> {
        Ok(self.booked(org, property, day, day).await?.is_empty())
    }

    /// One query for each property, however many of its days are asked for.
    async fn availability_batch(
        &self,
        ids: &[(OrgId, PropertyId, DayId)],
    ) -> Result<Vec<bool>, BoxError> {
        let mut spans = HashMap::new();
        for (org, property, day) in ids {
            let (first, last) = spans.entry((org, property)).or_insert((day, day));
            (*first, *last) = (day.min(first), day.max(last));
        }
        let mut booked = HashMap::new();
        for ((org, property), (first, last)) in spans {
            booked.insert(
                (org, property),
                self.booked(org, property, first, last).await?,
            );
        }
        let free = ids.iter().map(|(org, property, day)| {
            let stays = &booked[&(org, property)];
            !stays.iter().any(|stay| stay.contains(day))
        });
        Ok(free.collect())
    }
}

impl Providers {
    /// The stays that take any night from `first` to `last`.
    async fn booked(
        &self,
        org: &OrgId,
        property: &PropertyId,
        first: &DayId,
        last: &DayId,
    ) -> sqlx::Result<Vec<Range<DayId>>> {
        let sql = "SELECT CAST(check_in AS TEXT), CAST(check_out AS TEXT) FROM bookings
                   WHERE org_id = $1::uuid AND property_id = $2
                       AND check_out > $3::date AND check_in <= $4::date";
        sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(*property))
            .bind(first.to_string())
            .bind(last.to_string())
            .try_map(row::tuple)
            .map(|(check_in, check_out)| check_in..check_out)
            .fetch_all(self.db.pool())
            .await
    }
}

impl PriceProvider for Providers {
    async fn price(
        &self,
        org: &OrgId,
        property: &PropertyId,
        day: &DayId,
    ) -> Result<Price, BoxError> {
        let sql = "SELECT COALESCE((SELECT r.cents FROM pricing_rules r WHERE r.property_id = p.id
                                        AND check_in <= $3::date AND $3::date < check_out
                                    ORDER BY r.id DESC LIMIT 1), cents) AS cents
                   FROM properties p WHERE org_id = $1::uuid AND id = $2";
        let price = sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(*property))
            .bind(day.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?;
        Ok(price.ok_or(Error::NotFound(Entity::Property))?)
    }
}

impl BookingsProvider for Providers {
    async fn bookings(&self, org: &OrgId, property: &PropertyId) -> Result<Vec<Booking>, BoxError> {
        let sql = "SELECT id, guest,
                       CAST(check_in AS TEXT) AS check_in, CAST(check_out AS TEXT) AS check_out
                   FROM bookings WHERE org_id = $1::uuid AND property_id = $2 ORDER BY check_in";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .bind(i64::from(*property))
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}
