//! Credentials that change, as those of IAM and Entra do.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::address::{Credentials, Secret};
use crate::BoxError;
use crate::store::StoreError;
use crate::tasks::run_user_code;

/// The callback's answer is reused for this long, so that it is not asked for each node of a cluster
/// or for each attempt during an outage.
const REUSE_FOR: Duration = Duration::from_secs(1);
const CALLBACK_TIMEOUT: Duration = Duration::from_secs(10);

/// What the callback of [`RedisConfig::login`](super::RedisConfig::login) returns. Its `Debug` shows
/// no password.
#[derive(Debug, Clone)]
#[must_use]
pub struct RedisLogin {
    credentials: Credentials,
    expires_in: Option<Duration>,
}

impl RedisLogin {
    /// A password or a token. The user is the one that the [`RedisConfig`](super::RedisConfig) names.
    pub fn new(password: impl Into<String>) -> Self {
        let (username, password) = (None, Secret::new(password));
        Self {
            credentials: Credentials { username, password },
            expires_in: None,
        }
    }

    /// Logs in as this user in place of the configured one.
    pub fn username(mut self, username: impl Into<String>) -> Self {
        self.credentials.username = Secret::new(username);
        self
    }

    /// How long the password is valid. After two thirds of that time, the callback is asked for a new
    /// one and each open connection logs in again. The connection for notices cannot do that, so it
    /// is replaced when the host ends its login.
    pub fn expires_in(mut self, time: Duration) -> Self {
        self.expires_in = Some(time);
        self
    }
}

type Ask = dyn Fn() -> BoxFuture<'static, Result<RedisLogin, BoxError>> + Send + Sync;

/// The wrapper keeps `RedisConfig` unwind-safe. A panic of the callback ends only its own task.
#[derive(Clone)]
pub(super) struct Callback(pub Arc<AssertUnwindSafe<Box<Ask>>>);

impl fmt::Debug for Callback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Callback")
    }
}

#[derive(Clone)]
pub(super) struct Login {
    pub credentials: Credentials,
    pub renew_at: Option<Instant>,
}

/// Gives the credentials of the data nodes.
pub(super) struct Logins {
    fixed: Credentials,
    callback: Option<Callback>,
    last: Mutex<Option<(Instant, Result<Login, StoreError>)>>,
}

impl Logins {
    pub fn new(fixed: Credentials, callback: Option<Callback>) -> Self {
        Self {
            fixed,
            callback,
            last: Mutex::default(),
        }
    }

    pub async fn current(&self) -> Result<Login, StoreError> {
        let Some(callback) = self.callback.clone() else {
            let (credentials, renew_at) = (self.fixed.clone(), None);
            return Ok(Login {
                credentials,
                renew_at,
            });
        };
        let mut last = self.last.lock().await;
        if let Some((_, login)) = last.as_ref().filter(|(at, _)| at.elapsed() < REUSE_FOR) {
            return login.clone();
        }
        let login = self.ask(callback).await.map_err(|problem| {
            StoreError::Unreachable(format!("the callback for its login failed: {problem}").into())
        });
        last.insert((Instant::now(), login)).1.clone()
    }

    async fn ask(&self, callback: Callback) -> Result<Login, BoxError> {
        let asked = Instant::now();
        let answer = run_user_code(CALLBACK_TIMEOUT, async move { (callback.0.0)().await });
        let RedisLogin {
            mut credentials,
            expires_in,
        } = answer
            .await
            .or(Err("it panicked, or gave no answer in time"))??;
        credentials.username = credentials.username.or(self.fixed.username.clone());
        Ok(Login {
            credentials,
            renew_at: expires_in.and_then(|time| asked.checked_add(time / 3 * 2)),
        })
    }
}
