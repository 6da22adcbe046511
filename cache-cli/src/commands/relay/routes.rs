//! What `cachegraph relay --listen` serves.

use std::convert::Infallible;
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use cache_outbox::HealthCheck;
use cache_runtime::Handle;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::net::TcpListener;

use crate::failure::{Failure, Result};
use crate::live::Cache;

/// In seconds. Unlike the default summaries, histograms can be added up over processes.
const BUCKETS: &[f64] = &[0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 30.0];
/// The recorder keeps every timing until it is scraped or tidied.
const TIDY_EVERY: Duration = Duration::from_secs(5);

pub struct Routes {
    listener: TcpListener,
    metrics: PrometheusHandle,
}

impl Routes {
    /// Call it before the cache is built, so that every counter starts at zero.
    pub async fn bind(address: std::net::SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind(address).await;
        let listener = listener
            .map_err(|error| Failure::failed(format!("cannot listen on {address}: {error}")))?;
        let metrics = PrometheusBuilder::new().set_buckets(BUCKETS);
        let metrics = metrics.and_then(PrometheusBuilder::install_recorder);
        Ok(Self {
            listener,
            metrics: metrics.map_err(Failure::failed)?,
        })
    }

    pub fn url(&self) -> Result<String> {
        Ok(format!("http://{}", self.listener.local_addr()?))
    }

    /// Serves until the runtime ends.
    pub async fn serve(self, cache: Handle<Cache>, health: HealthCheck) -> Infallible {
        let Self { listener, metrics } = self;
        let recorder = metrics.clone();
        let render = move || {
            // The cache's gauges otherwise reach the recorder once a second.
            cache.stats();
            let text = [(CONTENT_TYPE, "text/plain; version=0.0.4")];
            std::future::ready((text, recorder.render()))
        };
        let check = async move || match health.run().await {
            Ok(()) => (StatusCode::OK, "ok\n".to_owned()),
            Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
        };
        let routes = Router::new().route("/metrics", get(render));
        let routes = routes.route("/health", get(check));
        // It retries a failed accept, and so never ends.
        tokio::spawn(axum::serve(listener, routes).into_future());
        loop {
            tokio::time::sleep(TIDY_EVERY).await;
            metrics.run_upkeep();
        }
    }
}
