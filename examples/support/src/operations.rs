//! `/metrics` and the admin routes.

use std::env;
use std::time::Duration;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::routing::get;
use cache_admin::{Action, Admin, BearerToken, Refusal};
use cache_runtime::{BoxError, Handle, Schema};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use crate::Outbox;

/// Not an argument, which other users of the machine could read.
const TOKEN_VARIABLE: &str = "ADMIN_TOKEN";

/// In seconds. Unlike the default summaries, histograms can be added up over processes.
const BUCKETS: &[f64] = &[0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 30.0];

/// What a server offers its operators.
#[derive(Debug)]
pub struct Operations {
    metrics: PrometheusHandle,
    token: Option<BearerToken>,
}

impl Operations {
    /// Reads `ADMIN_TOKEN`, and installs the process's metrics recorder.
    pub fn install() -> Result<Self, BoxError> {
        let token = env::var_os(TOKEN_VARIABLE)
            .map(|token| BearerToken::new("operator", &token.to_string_lossy()))
            .transpose()
            .map_err(|error| format!("{TOKEN_VARIABLE}: {error}"))?;
        let metrics = PrometheusBuilder::new()
            .set_buckets(BUCKETS)?
            .install_recorder()?;
        // The recorder keeps every timing until it is scraped or tidied.
        let recorder = metrics.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(5)).await;
                recorder.run_upkeep();
            }
        });
        Ok(Self { metrics, token })
    }

    /// `/metrics` for anyone, and `/admin/cache` for whoever has the token.
    pub fn router<S: Schema>(self, cache: &Handle<S>, outbox: &Outbox) -> Router {
        let admin = match self.token {
            Some(token) => Admin::new(cache, token),
            None => Admin::new(cache, async |_: Parts, _: Action| {
                Err(Refusal::new(format!("{TOKEN_VARIABLE} is not set")))
            }),
        };
        let (cache, metrics) = (cache.clone(), self.metrics);
        let render = move || {
            // Local hits and gauges otherwise reach the recorder once a second.
            cache.stats();
            let text = [(CONTENT_TYPE, "text/plain; version=0.0.4")];
            std::future::ready((text, metrics.render()))
        };
        Router::new()
            .route("/metrics", get(render))
            .nest_service("/admin/cache", admin.outbox(outbox.clone()).router())
    }
}
