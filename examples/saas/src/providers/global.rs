//! Keys that all tenants share.

use std::collections::HashMap;

use cache_runtime::BoxError;
use example_support::row;

use super::Providers;
use crate::cache::{ExchangeRatesProvider, PlansProvider, PublishedAppsProvider};
use crate::model::{App, Plan};

impl PlansProvider for Providers {
    async fn plans(&self) -> Result<HashMap<String, Plan>, BoxError> {
        let sql = "SELECT name, seats, cents FROM plans";
        let rows = sqlx::query(sql)
            .try_map(row::tuple)
            .fetch_all(self.db.pool())
            .await?;
        let plan = |(name, seats, cents)| (name, Plan { seats, cents });
        Ok(rows.into_iter().map(plan).collect())
    }
}

impl PublishedAppsProvider for Providers {
    async fn published_apps(&self) -> Result<Vec<App>, BoxError> {
        let sql = "SELECT slug, name, status FROM apps WHERE status = 'published' ORDER BY slug";
        Ok(sqlx::query(sql)
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl ExchangeRatesProvider for Providers {
    async fn exchange_rates(&self) -> Result<HashMap<String, f64>, BoxError> {
        let sql = "SELECT currency, per_dollar FROM exchange_rates";
        let rates = sqlx::query(sql)
            .try_map(row::tuple)
            .fetch_all(self.db.pool())
            .await?;
        Ok(rates.into_iter().collect())
    }
}
