//! One process of a build whose schema is read when the test runs. Its providers run its queries.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use cache_harness::{DEADLINE, Redis};
use cache_outbox::plumbing::read_catalog;
use cache_outbox::{Outbox, Summary};
use cache_runtime::plumbing::{self, Args, Graph, IdValue, KeyIx, Providers};
use cache_runtime::{BoxError, Builder, Key, RedisConfig, Schema};
use sqlx::{Any, AnyPool};

use super::key::Ids;
use crate::support::{Database, Db, dialect, pick};
use crate::triggers::schema::{Loaded, use_graph, use_schema};

const HEAD: &str = r#"
namespace = "app"
tenant = "site"
ids = { site = "int", viewer = "int", topic = "int", page = "int", name = "string", label = "string", key = "uuid", day = "date", flag = "bool" }
scopes = { global = [], site = ["site"] }
tiers.long = { ttl = "1h", local_ttl = "1h", outage_ttl = "1h", max_lag = "off" }
"#;

/// A key's name, its `params` and its query. Its scope is the site if the query has `:site`.
/// A `?` after one of the `params` makes it optional.
pub type Query<'a> = (&'a str, &'a [&'a str], &'a str);

pub const NOTHING: [&str; 0] = [];

/// A schema with its catalog.
#[derive(Clone)]
pub struct Source {
    graph: &'static Graph,
    queries: BTreeMap<String, String>,
    pub script: String,
}

impl Source {
    pub async fn new(db: &Database, queries: &[Query<'_>]) -> Self {
        Self::with(db, queries, "").await
    }

    /// `more` is TOML that follows the last key.
    pub async fn with(db: &Database, queries: &[Query<'_>], more: &str) -> Self {
        let database = pick(db, ["postgres", "mysql", "sqlite"]);
        let mut toml = format!("database = '{database}'{HEAD}");
        for (name, params, sql) in queries {
            let scope = if sql.contains(":site") {
                "site"
            } else {
                "global"
            };
            let optional = Vec::from_iter(params.iter().filter_map(|id| id.strip_suffix('?')));
            let params = Vec::from_iter(params.iter().map(|id| id.trim_end_matches('?')));
            toml += &format!(
                "[keys.{name}]\nscope = '{scope}'\ntier = 'long'\ntype = 'u8'\nwide = true\n\
                 params = {params:?}\noptional = {optional:?}\nsql = {sql:?}\n"
            );
        }
        let folder = tempfile::tempdir().unwrap();
        let tables = db.sql(pick(db, [
            "SELECT table_name::text FROM information_schema.tables WHERE table_schema = 'public'",
            "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE()",
            "SELECT lower(name) FROM sqlite_master WHERE type IN ('table', 'view')",
        ])).await;
        let tables = tables.iter().map(String::as_str).collect();
        let catalog = read_catalog(&db.pool, &tables, &BTreeSet::new())
            .await
            .unwrap();
        std::fs::write(folder.path().join("cache.catalog.toml"), text::of(&catalog)).unwrap();
        let path = folder.path().join("cache.toml");
        std::fs::write(&path, toml + more).unwrap();
        use_schema(&cache_schema::plumbing::Source::read(&path, "cache.toml").unwrap());
        Self {
            graph: Loaded::graph(),
            queries: queries
                .iter()
                .map(|it| (it.0.to_owned(), it.2.to_owned()))
                .collect(),
            script: cache_outbox::sql::<Loaded>(dialect(db)),
        }
    }

    /// A process with its store in memory.
    pub async fn start(&self, db: &Database) -> Build {
        self.start_with(&db.pool, |builder| builder).await
    }

    pub async fn start_on(&self, db: &Database, redis: &Redis) -> Build {
        self.start_with(&db.pool, |builder| builder.redis(config(redis)))
            .await
    }

    /// The outbox of a process that has only the schema, as the command line does.
    pub async fn without_providers(&self, pool: &AnyPool, redis: &Redis) -> Outbox<Any> {
        use_graph(self.graph);
        let builder = plumbing::builder::<Loaded, _>(Providers::new(()));
        Outbox::new(
            pool.clone(),
            &builder.redis(config(redis)).build().await.unwrap().0,
        )
    }

    /// A process with `entries` cached, whose gate would not notice a change of the database.
    pub async fn unwatched(&self, db: &Database, redis: &Redis, entries: &[&str]) -> Build {
        self.without_providers(&db.pool, redis)
            .await
            .install()
            .await
            .unwrap();
        let build = self.start_on(db, redis).await;
        build.trust();
        build.reloaded(entries).await;
        build
    }

    pub async fn start_with(
        &self,
        pool: &AnyPool,
        configure: impl FnOnce(Builder<Loaded>) -> Builder<Loaded>,
    ) -> Build {
        let provider = Arc::new(Provider {
            source: self.clone(),
            pool: pool.clone(),
            loads: Mutex::default(),
            answers: Mutex::default(),
        });
        let mut providers = Providers::new(Arc::clone(&provider));
        for at in 0..self.graph.keys.len() {
            at_position!(at, K => providers.key::<K, _>(|provider, args| async move {
                provider.load::<K>(args).await
            }));
        }
        use_graph(self.graph);
        let cache = configure(plumbing::builder(providers))
            .build()
            .await
            .unwrap();
        Build {
            outbox: Outbox::new(pool.clone(), &cache.0),
            cache,
            provider,
        }
    }
}

fn config(redis: &Redis) -> RedisConfig {
    RedisConfig::from(redis.url()).timeout(DEADLINE)
}

#[path = "../../../../../cache-cli/src/commands/prepare/text.rs"]
pub mod text;

pub struct Build {
    pub cache: Loaded,
    pub outbox: Outbox<Any>,
    provider: Arc<Provider>,
}

impl Build {
    /// Reads an entry such as `liked 1 2`, and tells whether it was loaded. The ids are SQL's constants.
    pub async fn read(&self, entry: &str) -> (Vec<String>, bool) {
        let (key, ids) = self.provider.parse(entry);
        let before = *self.provider.loads.lock().unwrap();
        let rows =
            at_position!(key.0, K => self.cache.0.get::<K>(&ids).fresh().await.unwrap().0.to_vec());
        (rows, *self.provider.loads.lock().unwrap() > before)
    }

    /// The same as [`read`](Self::read), but it trusts a local copy.
    pub async fn read_locally(&self, entry: &str) -> (Vec<String>, bool) {
        let (key, ids) = self.provider.parse(entry);
        match at_position!(key.0, K => self.cache.0.get::<K>(&ids).peek().map(|it| it.0.to_vec())) {
            Some(rows) => (rows, false),
            None => self.read(entry).await,
        }
    }

    /// Has the provider give these rows without a query. Gives those that were set before.
    pub fn set_answer(&self, entry: &str, rows: Vec<String>) -> Option<Vec<String>> {
        let entry = self.provider.parse(entry);
        self.provider.answers.lock().unwrap().insert(entry, rows)
    }

    /// Whether it holds a copy that it would serve without asking the store.
    pub fn holds(&self, entry: &str) -> bool {
        let (key, ids) = self.provider.parse(entry);
        at_position!(key.0, K => self.cache.0.get::<K>(&ids).peek().is_some())
    }

    /// Turns every key on, without a look at the database.
    pub fn trust(&self) {
        let cache = plumbing::untyped(&self.cache.0);
        (0..cache.graph().keys.len()).for_each(|at| cache.set_cached(KeyIx(at), true));
    }

    pub async fn is_cached(&self, entry: &str) -> bool {
        self.read(entry).await;
        !self.read(entry).await.1
    }

    /// Reads `entries`, of which none may be stale, and gives those that had to be loaded.
    pub async fn reloaded<'a>(&self, entries: &[&'a str]) -> Vec<&'a str> {
        let mut reloaded = Vec::new();
        for entry in entries {
            let (rows, was_loaded) = self.read(entry).await;
            let (key, ids) = self.provider.parse(entry);
            assert_eq!(
                rows,
                self.provider.query(key, &ids).await.unwrap(),
                "`{entry}` is stale"
            );
            reloaded.extend(was_loaded.then_some(*entry));
        }
        reloaded
    }

    pub async fn relay(&self) -> Summary {
        let summary = self.outbox.relay().run_once().await.unwrap();
        assert_eq!((summary.dead, summary.postponed), (0, 0));
        summary
    }

    /// Installs, and leaves `entries` cached and the outbox empty.
    pub async fn warm(self, entries: &[&str]) -> Self {
        self.outbox.install().await.unwrap();
        self.relay().await;
        self.reloaded(entries).await;
        assert_eq!(self.reloaded(entries).await, NOTHING);
        self
    }

    /// Runs `sql` and a relay, and gives those of `entries` that were cleared.
    pub async fn cleared<'a>(&self, sql: &str, entries: &[&'a str]) -> Vec<&'a str> {
        let mut connection = self.provider.pool.acquire().await.unwrap();
        let written = Any::run(&mut connection, sql).await;
        written.unwrap_or_else(|error| panic!("`{sql}` failed: {error}"));
        drop(connection);
        self.relay().await;
        self.reloaded(entries).await
    }

    pub async fn drift(&self) -> Vec<String> {
        let drift = self.outbox.check().await.unwrap();
        drift.iter().map(ToString::to_string).collect()
    }
}

struct Provider {
    source: Source,
    pool: AnyPool,
    loads: Mutex<u64>,
    answers: Mutex<HashMap<(KeyIx, Ids), Vec<String>>>,
}

impl Provider {
    fn parse(&self, entry: &str) -> (KeyIx, Ids) {
        let (graph, mut words) = (self.source.graph, entry.split(' '));
        let name = words.next().unwrap();
        let key = KeyIx(graph.keys.iter().position(|key| key.name == name).unwrap());
        let ids = graph[key]
            .ids
            .iter()
            .zip(words)
            .map(|(id, text)| match text {
                "NULL" => IdValue::Absent,
                _ => IdValue::parse(graph[*id].form, text).unwrap(),
            });
        (key, ids.collect())
    }

    async fn load<K: Key<Ids = Ids>>(
        &self,
        args: Args,
    ) -> Result<cache_runtime::Loaded<Vec<String>>, BoxError> {
        *self.loads.lock().unwrap() += 1;
        Ok(cache_runtime::Loaded::new(
            self.query(K::INDEX, &args.ids::<K>()?).await?,
        ))
    }

    /// A key that is derived from another gives that one's rows.
    async fn query(&self, key: KeyIx, ids: &Ids) -> sqlx::Result<Vec<String>> {
        if let Some(rows) = self.answers.lock().unwrap().get(&(key, ids.clone())) {
            return Ok(rows.clone());
        }
        let graph = self.source.graph;
        let key = &graph[graph[key].sources.first().copied().unwrap_or(key)];
        let mut sql = self.source.queries[key.name].clone();
        for (id, value) in key.ids.iter().zip(ids) {
            let constant = match value {
                IdValue::Absent => "NULL".to_owned(),
                IdValue::Int(_) | IdValue::Bool(_) => value.to_string(),
                _ => format!("'{}'", value.to_string().replace('\'', "''")),
            };
            sql = sql.replace(&format!(":{}", graph[*id].name), &constant);
        }
        let mut rows = Any::run(&mut *self.pool.acquire().await?, &sql).await?;
        rows.sort();
        Ok(rows)
    }
}
