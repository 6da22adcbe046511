use std::time::Duration;

use cache_outbox::Outbox;
use sqlx::any::AnyPoolOptions;
use sqlx::{Any, AnyConnection, AnyPool, Connection};

use super::{Cache, Live};
use crate::failure::{Failure, Result};

const TIMEOUT: Duration = Duration::from_secs(5);
const SCHEMES: [&str; 5] = ["postgres", "postgresql", "mysql", "mariadb", "sqlite"];

#[derive(clap::Args)]
pub struct DatabaseArgs {
    /// The database: postgres://…, mysql://… or sqlite:FILE
    #[arg(
        long,
        value_name = "URL",
        env = "DATABASE_URL",
        hide_env_values = true,
        global = true
    )]
    database: Option<String>,
}

impl DatabaseArgs {
    pub fn is_given(&self) -> bool {
        self.database.is_some()
    }

    fn url(&self) -> Result<&str> {
        let url = self
            .database
            .as_deref()
            .ok_or_else(|| Failure::usage("pass --database URL, or set DATABASE_URL"))?;
        let known = url
            .split_once(':')
            .is_some_and(|(scheme, _)| SCHEMES.contains(&scheme));
        known.then_some(url).ok_or_else(|| {
            Failure::usage("a database URL starts with postgres://, mysql:// or sqlite:")
        })
    }

    /// The outbox, for a command that does not touch the cache.
    pub async fn outbox(&self, live: Live) -> Result<Outbox<Any>> {
        self.outbox_of(&live.builder().build().await?).await
    }

    pub async fn outbox_of(&self, cache: &Cache) -> Result<Outbox<Any>> {
        Ok(Outbox::new(self.pool().await?, &cache.0))
    }

    pub async fn pool(&self) -> Result<AnyPool> {
        sqlx::any::install_default_drivers();
        let url = self.url()?;
        let failed = |why: String| {
            Failure::failed(format!(
                "cannot connect to the database at {}: {why}",
                shown(url)
            ))
        };
        // A pool would retry a refused connection until its timeout, and hide the cause.
        let first = tokio::time::timeout(TIMEOUT, AnyConnection::connect(url)).await;
        let first = first.map_err(|_| failed(format!("no answer in {TIMEOUT:?}")))?;
        first
            .map_err(|error| failed(error.to_string()))?
            .close()
            .await
            .map_err(Failure::failed)?;
        AnyPoolOptions::new()
            .max_connections(4)
            .connect_lazy(url)
            .map_err(Failure::failed)
    }
}

/// Without credentials and options. A password may hold any character, so the last `@` counts.
fn shown(url: &str) -> &str {
    let (before_options, options) = url.split_once('?').unwrap_or((url, ""));
    match options.contains('@') {
        true => "the given URL",
        false => before_options.rsplit('@').next().unwrap_or_default(),
    }
}
