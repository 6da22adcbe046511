//! Keys of one user, across organisations.

use cache_runtime::BoxError;
use example_support::row;

use super::Providers;
use crate::cache::{MembershipsProvider, ProfileProvider, UserId};
use crate::model::{Membership, Profile};

impl ProfileProvider for Providers {
    async fn profile(&self, user: &UserId) -> Result<Option<Profile>, BoxError> {
        let sql = "SELECT name, email FROM users WHERE id = $1::uuid";
        Ok(sqlx::query(sql)
            .bind(user.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?)
    }
}

impl MembershipsProvider for Providers {
    async fn memberships(&self, user: &UserId) -> Result<Vec<Membership>, BoxError> {
        let sql = "SELECT CAST(org_id AS TEXT) AS org, role FROM members
                   WHERE user_id = $1::uuid ORDER BY org_id";
        Ok(sqlx::query(sql)
            .bind(user.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}
