//! Keys of one user.

use cache_runtime::{BoxError, Loaded};
use example_support::row;

use super::Providers;
use crate::cache::{ProfileProvider, SessionId, SessionProvider, UserId};
use crate::model::{Profile, Session};
use crate::{Entity, Error};

impl ProfileProvider for Providers {
    async fn profile(&self, user: &UserId) -> Result<Profile, BoxError> {
        let profile = sqlx::query("SELECT name FROM users WHERE id = $1::uuid")
            .bind(user.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?;
        Ok(profile.ok_or(Error::NotFound(Entity::User))?)
    }
}

impl SessionProvider for Providers {
    async fn session(
        &self,
        user: &UserId,
        session: &SessionId,
    ) -> Result<Loaded<Option<Session>>, BoxError> {
        let sql = "SELECT expires_at FROM sessions WHERE user_id = $1::uuid AND id = $2";
        let found = sqlx::query(sql)
            .bind(user.to_string())
            .bind(session.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?;
        Ok(match found.and_then(Session::time_left) {
            Some(left) => Loaded::new(found).ttl(left),
            // No event announces a login, and guessed ids should not fill the cache.
            None => Loaded::new(None).uncached(),
        })
    }
}
