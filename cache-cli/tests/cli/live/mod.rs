//! The commands that reach a server, beside an application on the same Redis.

mod cache_commands;
mod failures;
mod outbox_commands;
mod queries;

use std::collections::HashMap;
use std::process::Command;
use std::sync::{Arc, Mutex};

use cache_harness::{DEADLINE, Redis};
use cache_runtime::{BoxError, RedisConfig};

use crate::support::{Folder, Run};
use app::{Cache, DayId, OrgId};

mod app {
    cache_runtime::schema!(pub(crate) "tests/cli/live/cache.toml");
}

const SCHEMA: &str = include_str!("cache.toml");
const A: &str = "aaaaaaaa-0000-4000-8000-000000000001";
const B: &str = "bbbbbbbb-0000-4000-8000-000000000002";

/// Records each load as the first letter of its tenant, and what was loaded.
#[derive(Clone, Default)]
struct Loads(Arc<Mutex<Vec<String>>>);

impl Loads {
    fn note(&self, org: &OrgId, what: &str) {
        self.0
            .lock()
            .unwrap()
            .push(format!("{} {what}", &org.to_string()[..1]));
    }
}

impl app::RoomsProvider for Loads {
    async fn rooms(&self, org: &OrgId) -> Result<HashMap<i64, String>, BoxError> {
        self.note(org, "rooms");
        Ok(HashMap::from([(7, "attic \"\u{1b}".to_owned())]))
    }
}

impl app::FreeProvider for Loads {
    async fn free(&self, org: &OrgId, day: &DayId) -> Result<bool, BoxError> {
        self.note(org, &day.to_string()[8..]);
        Ok(true)
    }
}

impl app::OrgsWithRoomFanOut for Loads {
    async fn orgs_with_room(&self, _: &app::RoomId) -> Result<Vec<OrgId>, BoxError> {
        Ok(vec![A.parse()?])
    }
}

/// An application on Redis, and a folder from which the commands reach it.
struct RunningApp {
    redis: Redis,
    folder: Folder,
    cache: Cache,
    loads: Loads,
    database: Option<String>,
}

impl RunningApp {
    /// With every entry cached.
    async fn start() -> Self {
        let (redis, loads) = (Redis::start(), Loads::default());
        let config = RedisConfig::from(redis.url()).timeout(DEADLINE);
        let cache = Cache::builder(loads.clone())
            .redis(config)
            .build()
            .await
            .unwrap();
        let app = Self {
            redis,
            folder: Folder::with(SCHEMA),
            cache,
            loads,
            database: None,
        };
        assert_eq!(app.reloaded().await.len(), 8);
        app
    }

    /// Reads every entry, and gives those that had to be loaded.
    async fn reloaded(&self) -> Vec<String> {
        for org in [A, B].map(|org| org.parse().unwrap()) {
            self.cache.rooms(&org).await.unwrap();
            for day in ["2027-02-01", "2027-02-02", "2027-02-03"] {
                self.cache.free(&org, &day.parse().unwrap()).await.unwrap();
            }
        }
        std::mem::take(&mut self.loads.0.lock().unwrap())
    }

    fn command(&self, line: &str) -> Command {
        let mut command = self.folder.command(&line.split(' ').collect::<Vec<_>>());
        command
            .env("REDIS_URL", self.redis.url())
            .envs(self.database.iter().map(|url| ("DATABASE_URL", url)));
        command
    }

    fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    #[track_caller]
    fn says(&self, line: &str) -> String {
        self.run(line).exits(0).stdout
    }
}
