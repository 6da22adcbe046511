//! The recipes of `docs/api.md`, as one program. `recipes.toml` is its schema.

// Examples need not call each other.
#![allow(dead_code)]

mod cache {
    cache_runtime::schema!("tests/manual/recipes.toml");
}
use cache::*;
use cache_runtime::{BoxError, Error, Loaded};
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

/// Stands in for a database.
#[derive(Clone, Default)]
struct Db {
    slugs: Arc<Mutex<HashMap<(OrgId, ArticleId), SlugId>>>,
}

// --- Per-tenant data ---
//
// Put the tenant first in every scope. An edge then has to carry it, so no event clears another
// tenant by accident. `is_admin` needs no edge, because it is derived from `roles`.

impl RolesProvider for Db {
    async fn roles(&self, _org: &OrgId) -> Result<HashMap<UserId, String>, BoxError> {
        Ok(HashMap::from([(UserId::from(1), "admin".to_owned())]))
    }
}

impl IsAdminProvider for Db {
    async fn is_admin(
        &self,
        _org: &OrgId,
        user: &UserId,
        roles: &keys::Roles,
    ) -> Result<bool, BoxError> {
        Ok(roles.by_key(user).is_some_and(|role| role == "admin"))
    }
}

// --- A slug that can be renamed, and absent rows ---
//
// After a rename the entry under the old slug must go, but the event knows only the new slug. So
// the value is tagged with the row's id. A row that does not exist is in no value's tags, so the
// event also needs its plain edge. `None` gets a short life, so that guesses do not fill Redis.
// Its Redis keys then go after that time, or after a minute if that is longer.

impl ArticleBySlugProvider for Db {
    async fn article_by_slug(
        &self,
        org: &OrgId,
        slug: &SlugId,
    ) -> Result<Loaded<Option<ArticleId>>, BoxError> {
        let slugs = self.slugs.lock().map_err(|_| "poisoned")?;
        let row = slugs
            .iter()
            .find(|((owner, _), text)| owner == org && *text == slug);
        Ok(match row {
            Some(((_, article), _)) => Loaded::new(Some(*article)).tag(article),
            None => Loaded::new(None).ttl(std::time::Duration::from_secs(60)),
        })
    }
}

async fn save(
    cache: &Cache,
    db: &Db,
    org: OrgId,
    article: ArticleId,
    slug: SlugId,
) -> Result<(), BoxError> {
    db.slugs
        .lock()
        .map_err(|_| "poisoned")?
        .insert((org, article), slug.clone());
    cache
        .emit(events::ArticleSaved { org, article, slug })
        .await?;
    Ok(())
}

// --- Turning "not found" into a 404 ---
//
// Keep absence in the value, and choose the status in the handler. If the provider reported a
// missing row as an error instead, every such request would reach the database.

use axum::http::StatusCode;

async fn find_article(cache: &Cache, org: OrgId, slug: SlugId) -> Result<ArticleId, StatusCode> {
    match cache.article_by_slug(&org, &slug).await {
        Ok(found) => found.ok_or(StatusCode::NOT_FOUND),
        Err(Error::IdTooLong { .. }) => Err(StatusCode::NOT_FOUND),
        Err(_) => Err(StatusCode::INTERNAL_SERVER_ERROR),
    }
}

// --- JSON and ETags ---
//
// The tag is weak, because the order of a hash map differs between processes.

use axum::http::header::{ETAG, HeaderMap, IF_NONE_MATCH};
use axum::response::{IntoResponse, Response};
use cache_runtime::{ValueOf, ValueVersion};

fn respond<K: cache_runtime::Key<Value: serde::Serialize>>(
    accessor: K,
    request: &HeaderMap,
) -> Response {
    let tag = format!("W/\"{}\"", ValueVersion::of(&accessor));
    if request
        .get(IF_NONE_MATCH)
        .is_some_and(|known| *known == tag)
    {
        return (StatusCode::NOT_MODIFIED, [(ETAG, tag)]).into_response();
    }
    ([(ETAG, tag)], axum::Json(ValueOf(accessor))).into_response()
}

// --- Paging ---
//
// One new row moves every later page, so its event clears all of the tenant's pages with one
// delete. A page holds only ids, so an edit clears one title and no page. Each page number and
// filter is another entry, so cache the first few pages and send the rest to the database.

impl NewestProvider for Db {
    async fn newest(&self, org: &OrgId, page: &PageId) -> Result<Vec<ArticleId>, BoxError> {
        let slugs = self.slugs.lock().map_err(|_| "poisoned")?;
        let mut ids = Vec::from_iter(slugs.keys().filter(|row| row.0 == *org).map(|row| row.1));
        ids.sort_by(|a, b| b.cmp(a)); // an order without ties
        let page = usize::try_from(i64::from(*page))?;
        Ok(ids.chunks(20).nth(page).unwrap_or_default().to_vec())
    }
}

impl TitleProvider for Db {
    async fn title(&self, _org: &OrgId, article: &ArticleId) -> Result<String, BoxError> {
        Ok(format!("Article {article}"))
    }
}

async fn titles(cache: &Cache, org: OrgId, page: PageId) -> Result<Vec<keys::Title>, Error> {
    let ids = cache.newest(&org, &page).await?;
    cache
        .get_many(Vec::from_iter(ids.iter().map(|&article| (org, article))))
        .await
}

// --- Fields that differ by viewer ---
//
// A field such as "liked by me" would give each viewer a copy of the whole list. So the list and
// the viewer's part are separate keys.

impl LikedProvider for Db {
    async fn liked(&self, _org: &OrgId, _user: &UserId) -> Result<HashSet<ArticleId>, BoxError> {
        Ok(HashSet::from([ArticleId::from(1)]))
    }
}

async fn front_page(
    cache: &Cache,
    org: OrgId,
    viewer: UserId,
) -> Result<Vec<(ArticleId, bool)>, Error> {
    let newest = cache.newest(&org, &PageId::from(0)).await?;
    let liked = cache.liked(&org, &viewer).await?;
    Ok(newest.iter().map(|id| (*id, liked.contains(id))).collect())
}

// --- Row-level security ---
//
// A provider sees none of the request's task-locals, so it sets the database's tenant from the id.
// For a key with `sql`, a policy that reads a setting is an `unseen-read`. Filter on `:org` in the
// query too, give the reason in `unseen`, and write the provider yourself with `driver = false`.

struct Secured(sqlx::PgPool);

impl TitleProvider for Secured {
    async fn title(&self, org: &OrgId, article: &ArticleId) -> Result<String, BoxError> {
        let mut transaction = self.0.begin().await?;
        let set_tenant =
            sqlx::query("select set_config('app.org', $1, true)").bind(org.to_string());
        set_tenant.execute(&mut *transaction).await?;
        let query = sqlx::query_scalar("select title from articles where id = $1")
            .bind(i64::from(*article));
        let title = query.fetch_one(&mut *transaction).await?;
        transaction.commit().await?;
        Ok(title)
    }
}

// --- A pool for each tenant ---
//
// Generated providers ask `PoolProvider` for their pool. Each database needs its own outbox.

struct Pools(HashMap<OrgId, sqlx::PgPool>);

impl cache_outbox::PoolProvider<Cache> for Pools {
    type Database = sqlx::Postgres;

    async fn pool(&self, entry: &cache_outbox::Entry<'_, Cache>) -> Result<sqlx::PgPool, BoxError> {
        let org = entry.id::<OrgId>().ok_or("this key has no tenant")?;
        Ok(self.0.get(&org).ok_or("no such tenant")?.clone())
    }
}

// --- Task-locals in a write ---
//
// The future that `with_events` runs sees no task-locals either. Read them first, and move them in.

tokio::task_local!(static VIEWER: UserId);

async fn like(cache: &Cache, org: OrgId) -> Result<(), Error> {
    let user = VIEWER.get();
    let written = cache.with_events(|pending| async move {
        assert!(VIEWER.try_get().is_err());
        pending.push(events::LikeChanged { org, user }); // then write and commit
    });
    written.await.emitted.map(drop)
}

// --- Several crates ---
//
// A crate can implement a trait only for its own types, and one value must implement every
// provider. So each crate has its own provider type, and the binary passes the calls on.
// `tests/builds/crates/workspace` has the whole layout.

// In `billing`:
pub struct Billing;

impl PlanProvider for Billing {
    async fn plan(&self, _org: &OrgId) -> Result<String, BoxError> {
        Ok("free".to_owned())
    }
}

// In `server`, for each key and fan-out:
impl PlanProvider for Db {
    async fn plan(&self, org: &OrgId) -> Result<String, BoxError> {
        Billing.plan(org).await
    }
}

// --- Secrets ---
//
// A `local_only` value stays out of Redis and needs no serde. An event still clears it everywhere.

pub struct ApiKey(pub String);

impl ApiKeyProvider for Db {
    async fn api_key(&self, org: &OrgId) -> Result<ApiKey, BoxError> {
        Ok(ApiKey(format!("decrypted for {org}")))
    }
}

// --- Warming at start ---
//
// Few services need this, because a new process finds most values in Redis. Read in chunks, since
// `get_many` loads all its missing entries at once. A key with `sql` or `max_lag` is not cached
// until the outbox's `install` or `verify` has run, so warm it after that.

async fn warm(cache: &Cache, busiest: &[OrgId]) {
    for orgs in busiest.chunks(16) {
        if let Err(error) = cache.get_many::<keys::Roles>(orgs).await {
            eprintln!("could not warm the roles: {error}");
        }
    }
}

#[tokio::test]
async fn the_recipes_work_together() -> Result<(), BoxError> {
    let (db, org) = (Db::default(), OrgId::from(7));
    let cache = Cache::builder(db.clone()).build().await?;
    warm(&cache, &[org]).await;

    let (article, viewer) = (ArticleId::from(1), UserId::from(1));
    assert_eq!(front_page(&cache, org, viewer).await?, []);
    save(&cache, &db, org, article, "hello".into()).await?;
    cache
        .emit(events::ArticleAddedOrRemoved { org, article })
        .await?;
    VIEWER.scope(viewer, like(&cache, org)).await?;
    assert_eq!(front_page(&cache, org, viewer).await?, [(article, true)]);
    assert_eq!(*titles(&cache, org, PageId::from(0)).await?[0], "Article 1");
    assert_eq!(
        find_article(&cache, org, "nothing".into()).await,
        Err(StatusCode::NOT_FOUND)
    );
    assert!(cache.api_key(&org).await?.0.starts_with("decrypted"));
    Ok(())
}

// --- Testing ---

mod tests {
    use super::*;
    use cache_runtime::testing::{Edge, TestStore, accessor, find_stale};

    #[tokio::test(start_paused = true)]
    async fn a_rename_shows_on_another_process() -> Result<(), BoxError> {
        let (store, db) = (TestStore::new(), Db::default());
        let writer = Cache::builder(db.clone())
            .test_store(&store)
            .build()
            .await?;
        let reader = Cache::builder(db.clone())
            .test_store(&store)
            .build()
            .await?;
        let (org, article) = (OrgId::from(7), ArticleId::from(1));
        let (old, new) = (SlugId::from("old"), SlugId::from("new"));

        save(&writer, &db, org, article, old.clone()).await?;
        assert_eq!(*reader.article_by_slug(&org, &old).await?, Some(article));
        assert_eq!(*reader.article_by_slug(&org, &new).await?, None);

        save(&writer, &db, org, article, new.clone()).await?;
        assert_eq!(*reader.article_by_slug(&org, &old).fresh().await?, None);
        assert_eq!(
            *reader.article_by_slug(&org, &new).fresh().await?,
            Some(article)
        );

        assert_eq!(store.loads_of::<keys::ArticleBySlug>().len(), 4);
        // End a test of the whole graph by asserting that this list is empty.
        assert!(
            store
                .unexercised_edges::<Cache>()
                .contains(&Edge::Invalidates("role.changed", "roles"))
        );
        Ok(())
    }

    #[tokio::test]
    async fn a_rename_leaves_nothing_stale() -> Result<(), BoxError> {
        let db = Db::default();
        let cache = Cache::builder(db.clone()).build().await?;
        let (org, article, old) = (OrgId::from(7), ArticleId::from(1), SlugId::from("old"));
        save(&cache, &db, org, article, old.clone()).await?;
        cache.article_by_slug(&org, &old).await?;

        save(&cache, &db, org, article, SlugId::from("new")).await?;
        find_stale(&cache).await?.assert_fresh();
        Ok(())
    }

    #[tokio::test(start_paused = true)]
    async fn an_emit_waits_out_an_outage() -> Result<(), BoxError> {
        let store = TestStore::new();
        let cache = Cache::builder(Db::default())
            .test_store(&store)
            .build()
            .await?;
        store.set_down(true);
        let receipt = cache
            .emit(events::RoleChanged {
                org: OrgId::from(7),
            })
            .await?;
        assert!(receipt.is_deferred());
        store.set_down(false);
        receipt.settled().await;
        assert!(!receipt.is_deferred());
        Ok(())
    }

    #[tokio::test]
    async fn a_derived_provider_needs_no_cache() -> Result<(), BoxError> {
        let user = UserId::from(5);
        let roles = accessor::<keys::Roles>(HashMap::from([(user, "admin".to_owned())]));
        assert!(
            Db::default()
                .is_admin(&OrgId::from(7), &user, &roles)
                .await?
        );
        Ok(())
    }
}

// --- Checking what the providers read ---

async fn check_queries() -> Result<(), BoxError> {
    use cache_outbox::Dialect;
    use cache_outbox::testing::QueryLog;

    let cache = Cache::builder(Db::default()).build().await?;
    let queries = QueryLog::start::<Cache>(Dialect::Postgres)?;
    cache.roles(&OrgId::from(7)).await?; // and every other key
    assert_eq!(queries.findings(), []);
    assert!(queries.unexercised_keys().is_empty());
    Ok(())
}
