//! A route for each key, and one write. Nothing here says what to invalidate.

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, put};
use axum::{Json, Router};
use cache_outbox::Outbox;
use example_support::http::{cache_failure, outbox_failure};
use forum::cache::{Cache, HandleId, LabelId, PageId, SiteId, SlugId, TopicId, ViewerId};
use serde::{Deserialize, Serialize};
use sqlx::Postgres;

pub fn reads(cache: Cache) -> Router {
    Router::new()
        .route("/prices", get(prices))
        .route("/sites/{site}/limit", get(topic_limit))
        .route("/sites/{site}/people/{handle}", get(profile))
        .route("/sites/{site}/topics", get(board))
        .route("/sites/{site}/topics/{slug}", get(topic))
        .route("/sites/{site}/posts/{topic}", get(posts))
        .route("/sites/{site}/feeds/{viewer}", get(feed))
        .route("/sites/{site}/likes/{viewer}", get(liked))
        .route("/sites/{site}/labels", get(label_counts))
        .route("/stats", get(async |cache: App| Json(cache.stats())))
        .with_state(cache)
}

pub fn writes(outbox: Outbox<Postgres>) -> Router {
    let router = Router::new().route("/likes/{topic}/{person}", put(like));
    router.with_state(outbox)
}

type Answer = Result<Response, Failure>;
type App = State<Cache>;
type InSite<T> = Path<(SiteId, T)>;

#[derive(Deserialize)]
struct Options {
    viewer: Option<ViewerId>,
    label: Option<LabelId>,
    #[serde(default)]
    page: u32,
}

impl Options {
    fn page(&self) -> PageId {
        PageId(self.page.into())
    }
}

async fn prices(cache: App) -> Answer {
    json(cache.prices().await?.all())
}

async fn topic_limit(cache: App, Path(site): Path<SiteId>) -> Answer {
    json(*cache.topic_limit(&site).await?)
}

async fn profile(
    cache: App,
    Path((site, handle)): InSite<HandleId>,
    options: Query<Options>,
) -> Answer {
    json(
        &*cache
            .profile(&site, &handle, options.viewer.as_ref())
            .await?,
    )
}

async fn board(cache: App, Path(site): Path<SiteId>, options: Query<Options>) -> Answer {
    json(
        cache
            .board(&site, options.label.as_ref(), &options.page())
            .await?
            .all(),
    )
}

async fn topic(cache: App, Path((site, slug)): InSite<SlugId>) -> Answer {
    json(&*cache.topic(&site, &slug).await?)
}

async fn posts(
    cache: App,
    Path((site, topic)): InSite<TopicId>,
    options: Query<Options>,
) -> Answer {
    json(cache.posts(&site, &topic, &options.page()).await?.all())
}

async fn feed(cache: App, Path((site, viewer)): InSite<ViewerId>) -> Answer {
    json(cache.feed(&site, &viewer).await?.all())
}

async fn liked(cache: App, Path((site, viewer)): InSite<ViewerId>) -> Answer {
    json(cache.liked(&site, &viewer).await?.all())
}

async fn label_counts(cache: App, Path(site): Path<SiteId>) -> Answer {
    json(cache.label_counts(&site).await?.all())
}

/// The outbox's `commit` invalidates before it returns, so the next read sees the like.
async fn like(
    outbox: State<Outbox<Postgres>>,
    Path((topic, person)): Path<(i64, i64)>,
) -> Response {
    let write = async {
        let mut transaction = outbox.begin().await?;
        let insert = sqlx::query("insert into likes values ($1, $2)")
            .bind(topic)
            .bind(person);
        insert.execute(&mut **transaction).await?;
        transaction.commit().await
    };
    match write.await {
        Ok(_) => StatusCode::NO_CONTENT.into_response(),
        Err(error) => outbox_failure(&error),
    }
}

fn json(value: impl Serialize) -> Answer {
    Ok(Json(value).into_response())
}

struct Failure(cache_runtime::Error);

impl From<cache_runtime::Error> for Failure {
    fn from(error: cache_runtime::Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        cache_failure(&self.0)
    }
}
