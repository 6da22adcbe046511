use std::time::SystemTime;

use cache_runtime::{
    BoxError, CorrelationId, Emit, Error, EventCollector, EventId, Handle, InvalidTraceContext, Notification,
    OneTimeToken, Receipt, Received, Schema, SchemaEvent, ScopeId, Subscription, TraceContext, Uuid, Written,
};
use futures_util::StreamExt;

use super::app::*;

fn any_event<E: SchemaEvent>(cache: &Handle<E::Schema>, event: E) -> Emit<'_> {
    cache.emit(event)
}

async fn any_id<S: Schema>(cache: &Handle<S>, id: &impl ScopeId<S>) -> Result<Receipt, Error> {
    cache.flush(id).await
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_invalidation_ends_an_entry() -> Result<(), Error> {
    let (cache, org) = (in_memory().await, org());
    for kind in 0..8 {
        cache.role_map(&org).await?;
        let receipt: Receipt = match kind {
            0 => any_event(&cache, added()).await?,
            1 => cache.emit_all([Event::from(booked()), events::MemberChanged { org }.into()]).await?,
            2 => cache.emit(events::UserRenamed { user: user() }).await?,
            3 => cache.emit(Event::OrgDeleted(events::OrgDeleted { org })).await?,
            4 => cache.members(&org).invalidate().await?,
            5 => any_id(&cache, &org).await?,
            6 => cache.flush_key::<keys::Members>().await?,
            _ => cache.flush_all().await?,
        };
        assert!(!receipt.is_deferred() && cache.role_map(&org).peek().is_none(), "{kind}");
        receipt.applied().await;
        receipt.clone().settled().await;
    }
    cache.members(&org).await?;
    assert!(cache.purge(&org).await? > 0u64);
    Ok(())
}

#[tokio::test]
async fn subscribers_hear_of_emits_and_writes() -> Result<(), BoxError> {
    let cache = in_memory().await;
    let mut heard: Subscription<Cache> = cache.subscribe().matching("member.*")?;

    cache.emit(added()).correlation_id("request-1").await?;
    let Some(Notification::Event(Received { event, id, correlation_id, trace, time, .. })) = heard.recv().await else {
        panic!("no event");
    };
    let event: <Cache as Schema>::Event = event;
    assert_eq!((event.name(), &event), ("member.added", &added().into()));
    assert_eq!((correlation_id.unwrap().as_str(), trace), ("request-1", None));
    assert_eq!(EventId::from(Uuid::from(id)).to_string(), id.to_string());
    assert!(time > SystemTime::UNIX_EPOCH);

    let write = |pending: EventCollector<Cache>| async move {
        pending.correlation_id(Uuid::nil());
        pending.push(added());
        7
    };
    let Written { output, emitted, .. } = cache.with_events(write).await;
    assert_eq!((output, emitted?.is_deferred()), (7, false));
    match heard.next().await {
        Some(Notification::Event(received)) => {
            assert_eq!(received.correlation_id, Some(CorrelationId::from(Uuid::nil().to_string())));
        }
        Some(Notification::Missed | _) | None => panic!("no event"),
    }

    cache.shutdown().await?;
    assert!(heard.recv().await.is_none());
    Ok(())
}

#[tokio::test]
async fn a_token_is_good_once() -> Result<(), BoxError> {
    let cache = in_memory().await;
    let csrf: tokens::Csrf<'_> = cache.csrf();
    let token: OneTimeToken = csrf.issue(&user(), &"form".to_owned()).await?;
    assert_eq!(serde_json::to_value(&token)?, token.to_string());
    assert_eq!(csrf.consume(&user(), &token).await?.as_deref(), Some("form"));
    assert_eq!(csrf.consume(&user(), &String::from(token)).await?, None);
    Ok(())
}

#[test]
fn a_trace_context_is_checked() {
    let parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let context = TraceContext::new(parent, Some("a=b")).unwrap();
    assert_eq!((context.traceparent(), context.tracestate()), (parent, Some("a=b")));
    assert_eq!(TraceContext::new("", None), Err(InvalidTraceContext::Parent));
    assert_eq!(TraceContext::new(parent, Some("\n")), Err(InvalidTraceContext::State));
    context.link_from(&tracing::Span::none());
    assert_eq!(TraceContext::current(), None);
}
