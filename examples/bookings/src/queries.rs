//! Questions that take several entries to answer. Once those are cached, none runs a query.

use crate::cache::{OrgId, PropertyId, keys};
use crate::model::Night;
use crate::{Entity, Error, Rentals, Stay};

impl Rentals {
    /// Which of these nights are free. All that are not cached are loaded in one call.
    pub async fn calendar(
        &self,
        org: OrgId,
        property: PropertyId,
        stay: Stay,
    ) -> Result<Vec<Night>, Error> {
        self.require(org, property).await?;
        let ids = stay.nights().map(|day| (org, property, day));
        let free = self.cache.get_many::<keys::Availability>(ids).await?;
        let nights = stay.nights().zip(free);
        Ok(nights
            .map(|(day, free)| Night { day, free: *free })
            .collect())
    }

    /// What a stay costs, in cents.
    pub async fn quote(&self, org: OrgId, property: PropertyId, stay: Stay) -> Result<u64, Error> {
        self.require(org, property).await?;
        let ids = stay.nights().map(|day| (org, property, day));
        let prices = self.cache.get_many::<keys::Price>(ids).await?;
        Ok(prices.iter().map(|price| u64::from(price.cents)).sum())
    }

    /// Fails unless the property exists and is this organisation's.
    pub async fn require(&self, org: OrgId, property: PropertyId) -> Result<(), Error> {
        match self.cache.property(&org, &property).await?.is_some() {
            true => Ok(()),
            false => Err(Entity::Property.into()),
        }
    }
}
