use std::time::Duration;

use cache_outbox::record;
use cache_runtime::Uuid;
use example_support::Text;

use crate::cache::{SessionId, UserId, events};
use crate::model::Session;
use crate::{Entity, Error, Rentals};

impl Rentals {
    /// Changes a user's name.
    pub async fn rename(&self, user: UserId, name: Text) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        let done = sqlx::query("UPDATE users SET name = $2 WHERE id = $1::uuid")
            .bind(user.to_string())
            .bind(&*name)
            .execute(&mut **tx)
            .await?;
        if done.rows_affected() == 0 {
            return Err(Entity::User.into());
        }
        tx.commit().await?;
        Ok(())
    }

    /// Starts a session. It needs no event, since the absence of a session is never cached.
    pub async fn log_in(&self, user: UserId, life: Duration) -> Result<SessionId, Error> {
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).map_err(Error::Random)?;
        let session = SessionId::from(Uuid::from_bytes(secret).simple().to_string());
        sqlx::query("INSERT INTO sessions (id, user_id, expires_at) VALUES ($1, $2::uuid, $3)")
            .bind(session.to_string())
            .bind(user.to_string())
            .bind(i64::from(Session::lasting(life).expires_at))
            .execute(self.db.pool())
            .await?;
        Ok(session)
    }

    /// Ends one session, if it has not ended yet.
    pub async fn log_out(&self, user: UserId, session: SessionId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        sqlx::query("DELETE FROM sessions WHERE user_id = $1::uuid AND id = $2")
            .bind(user.to_string())
            .bind(session.to_string())
            .execute(&mut **tx)
            .await?;
        record(&mut tx, events::UserLoggedOut { user, session }).await?;
        tx.commit().await?;
        Ok(())
    }

    /// Ends all of a user's sessions. Whatever keeps the passwords calls it after a change.
    pub async fn password_changed(&self, user: UserId) -> Result<(), Error> {
        let mut tx = self.outbox.begin().await?;
        sqlx::query("DELETE FROM sessions WHERE user_id = $1::uuid")
            .bind(user.to_string())
            .execute(&mut **tx)
            .await?;
        record(&mut tx, events::PasswordChanged { user }).await?;
        tx.commit().await?;
        Ok(())
    }
}
