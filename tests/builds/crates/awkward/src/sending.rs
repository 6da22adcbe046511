//! Every future can be spawned, also from generic code.

use std::future::Future;

use renamed::{Error, Handle, Key, Schema};

use crate::ids::Slug;
use crate::ids::first::{Cache, DayId, PageId, events, keys};
use crate::ids::tests::Db;

/// Has the bounds that a web framework puts on a handler.
async fn serve<S, H, F>(state: S, handler: H)
where
    H: FnOnce(S) -> F + Clone + Send + Sync + 'static,
    F: Future<Output = Result<(), Error>> + Send + 'static,
{
    tokio::spawn(handler(state)).await.unwrap().unwrap();
}

async fn with_any_key<K: Key>((cache, ids): (Handle<K::Schema>, K::Ids)) -> Result<(), Error> {
    let held = cache.get::<K>(&ids).await?;
    cache.get::<K>(&ids).fresh().await?;
    cache.get::<K>(&ids).invalidate().await?.settled().await;
    let all = vec![ids];
    cache.get_many::<K>(&all).await?;
    cache.get_many::<K>(all.iter().filter(|_| true)).await?;
    cache.get_many::<K>(all.iter().map(|ids| ids.clone())).await?;
    cache.flush_key::<K>().await?;
    drop(held);
    Ok(())
}

async fn with_any_schema<S: Schema>((cache, event): (Handle<S>, S::Event)) -> Result<(), Error> {
    let mut subscription = cache.subscribe();
    cache.emit(event.clone()).await?;
    subscription.recv().await;
    cache.emit_all([&event].iter().map(|event| (*event).clone())).await?;
    let _ = cache.with_events(|events| async move { events.push(event) }).await;
    cache.flush_all().await?;
    Ok(())
}

#[allow(dead_code, reason = "it only has to compile")]
fn with_tokens(cache: crate::crowded::Cache, org: crate::crowded::OrgId) {
    tokio::spawn(async move {
        let token = cache.invite().issue(&org, &1).await?;
        cache.invite().consume(&org, &token).await
    });
}

#[tokio::test]
async fn every_operation_runs_in_a_spawned_task() {
    let cache = tokio::spawn(Cache::builder(Db).build()).await.unwrap().unwrap();
    let (slug, text, raw) = (Slug::from(String::new()), String::new(), renamed::Uuid::nil());
    let (port, day, page) = (1, DayId(renamed::Date::MAX), PageId(1));
    let ids = (slug.clone(), port, raw, text.clone(), day, page);
    let event = events::Edited { slug, port, raw, text, day, page };

    serve((cache.handle().clone(), ids.clone()), with_any_key::<keys::Echo>).await;
    serve((cache.handle().clone(), event.into()), with_any_schema::<Cache>).await;
    serve((cache, ids), |(cache, ids)| async move {
        let echo = cache.echo(&ids.0, &ids.1, &ids.2, &ids.3, &ids.4, &ids.5).await?;
        cache.flush(&ids.0).await?;
        cache.purge(&ids.1).await?;
        assert!(echo.contains("9999-12-31"));
        cache.shutdown().await
    })
    .await;
}
