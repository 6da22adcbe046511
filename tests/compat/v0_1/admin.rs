use axum::Router;
use axum::http::request::Parts;
use cache_admin::{Action, Admin, Authoriser, BearerToken, Caller, InvalidToken, Refusal};
use cache_runtime::BoxError;

use super::app::*;
use crate::support::{call, has_fields};

#[tokio::test]
async fn each_route_answers_with_its_fields() -> Result<(), BoxError> {
    let cache = in_memory().await;
    let admin: Admin = Admin::new(&cache, BearerToken::new("on-call", "sesame")?);
    let router = Router::new().nest_service("/admin", admin.router());
    cache.members(&org()).await?;

    let (inspect, purge) = (format!("GET /admin/inspect/members?org={ORG}"), format!("DELETE /admin/{ORG}"));
    let stats = "localEntries localBytes undecodable deferredGuards breakerOpen keys/0/name keys/0/localHits
        keys/0/storeHits keys/0/misses keys/0/loads keys/0/loadSeconds keys/0/errors keys/0/standIns keys/0/evictions
        keys/0/bytes keys/0/audits keys/0/auditDifferences events/0/name events/0/invalidations events/0/latencySeconds";
    let routes = [
        (&*inspect, "state ageSeconds expiresInSeconds bytes localOnly guards/0/name guards/0/state"),
        ("GET /admin/stats", stats),
        ("GET /admin/health", "healthy breakerOpen deferredGuards problems"),
        ("GET /admin/audit", "enabled findings tenants"),
        ("GET /admin/", ""),
        ("GET /admin/graph", ""),
        (r#"POST /admin/flush {"key": "members"}"#, "deferred"),
        (r#"POST /admin/emit {"event": "user.renamed", "ids": {"user": 1}, "correlationId": "one"}"#, "deferred"),
        (&*purge, "deletedCount"),
    ];
    for (line, fields) in routes {
        let (status, body) = call(&router, line).await;
        assert_eq!(status, 200, "{line}: {body}");
        has_fields(&body, fields);
    }
    let (status, body) = call(&router, r#"POST /admin/flush {"key": "nothing"}"#).await;
    assert_eq!(status, 400);
    has_fields(&body, "error expected");
    Ok(())
}

struct Viewers;

impl Authoriser for Viewers {
    async fn authorise(&self, _: Parts, action: Action) -> Result<Caller, Refusal> {
        use Action::*;
        match action {
            Inspect | Stats | Health | Audit | Outbox | DeadLetters | Page | Unknown => Ok(Caller::new("viewer")),
            Purge | Flush | Emit | Replay | _ => Err(Refusal::new(format!("viewers cannot {action}"))),
        }
    }
}

#[tokio::test]
async fn an_authoriser_is_a_type_or_a_closure() {
    let cache = in_memory().await;
    let closure = async |_: Parts, action: Action| match action.changes() {
        true => Err(Refusal::new("read only")),
        false => Ok(Caller::new("viewer")),
    };
    for router in [Admin::new(&cache, Viewers).router(), Admin::new(&cache, closure).router()] {
        assert_eq!(call(&router, "GET /stats").await.0, 200);
        assert_eq!(call(&router, "POST /flush {}").await.0, 403);
    }
    assert_eq!(BearerToken::new("a", "").err(), Some(InvalidToken::Empty));
    assert_eq!(BearerToken::new("a", "b\n").err(), Some(InvalidToken::Unsendable));
}
