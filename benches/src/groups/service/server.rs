//! The HTTP server, which counts stale answers exactly.
//!
//! A write gives an organisation its next version, and notes it just before it answers. An answer is
//! stale if it shows an older version than was noted when its request arrived.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use saas::model::Member;
use tokio::net::TcpListener;
use tokio::sync::Mutex;

use super::backend::{Backend, MEMBERS};
use crate::{Result, verify};

pub struct Server {
    pub url: String,
    backend: Backend,
    orgs: Vec<Org>,
    rounds: AtomicU64,
    requests: AtomicU64,
    stale: AtomicU64,
}

#[derive(Default)]
struct Org {
    /// Makes versions commit in order.
    writing: Mutex<()>,
    acknowledged: AtomicU64,
}

pub struct Counts {
    pub requests: u64,
    pub stale: u64,
}

impl Server {
    /// Warms the cache, and then serves until the runtime ends.
    pub async fn start(backend: Backend, orgs: usize) -> Result<Arc<Self>> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let server = Arc::new(Self {
            url: format!("http://{}", listener.local_addr()?),
            backend,
            orgs: (0..orgs).map(|_| Org::default()).collect(),
            rounds: AtomicU64::new(0),
            requests: AtomicU64::new(0),
            stale: AtomicU64::new(0),
        });
        for org in 0..orgs {
            server.read(org).await?;
        }
        server.write(0).await?;
        server.read(0).await?;
        let fresh = server.take_counts().await.stale == 0;
        verify(fresh, "a write with no rival invalidates")?;

        let routes = Router::new().route("/orgs/{org}/members", get(read).post(write));
        let routes = routes.with_state(Arc::clone(&server));
        tokio::spawn(axum::serve(listener, routes).into_future());
        Ok(server)
    }

    /// Its number, which seeds the requests alike for all contenders.
    pub fn next_round(&self) -> u64 {
        self.rounds.fetch_add(1, Relaxed)
    }

    /// The counts since the last call, once the writes under way have ended.
    pub async fn take_counts(&self) -> Counts {
        for org in &self.orgs {
            drop(org.writing.lock().await);
        }
        Counts {
            requests: self.requests.swap(0, Relaxed),
            stale: self.stale.swap(0, Relaxed),
        }
    }

    fn org(&self, number: usize) -> Result<&Org> {
        self.requests.fetch_add(1, Relaxed);
        Ok(self.orgs.get(number).ok_or("no such organisation")?)
    }

    async fn read(&self, number: usize) -> Result<Response> {
        let acknowledged = self.org(number)?.acknowledged.load(SeqCst);
        let answer = |members: &[Member]| {
            verify(members.len() == MEMBERS, "an answer has all members")?;
            if members[0].name.parse::<u64>()? < acknowledged {
                self.stale.fetch_add(1, Relaxed);
            }
            Ok(Json(members).into_response())
        };
        self.backend.with_members(number, answer).await?
    }

    async fn write(&self, number: usize) -> Result {
        let org = self.org(number)?;
        let _turn = org.writing.lock().await;
        let version = org.acknowledged.load(SeqCst) + 1;
        self.backend.rename(number, version).await?;
        org.acknowledged.store(version, SeqCst);
        Ok(())
    }
}

async fn read(State(server): State<Arc<Server>>, Path(org): Path<usize>) -> Response {
    reply(server.read(org).await)
}

async fn write(State(server): State<Arc<Server>>, Path(org): Path<usize>) -> Response {
    // In a task, so that wrk's hanging up cannot part a commit from its `DEL`.
    let written = tokio::spawn(async move { server.write(org).await }).await;
    reply(written.unwrap_or_else(|panic| Err(panic.into())))
}

fn reply(outcome: Result<impl IntoResponse>) -> Response {
    match outcome {
        Ok(answer) => answer.into_response(),
        Err(error) => {
            eprintln!("a request failed: {error}");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    }
}
