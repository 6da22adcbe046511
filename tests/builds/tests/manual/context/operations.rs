pub use axum::Router;
pub use cache_admin::{Admin, BearerToken};
pub use cache_outbox::Outbox;
pub use cache_runtime::{Audit, Mode, Received};
pub use metrics_exporter_prometheus::PrometheusBuilder;
pub use opentelemetry::trace::TracerProvider;
pub use opentelemetry_sdk::trace::SdkTracerProvider;
pub use sqlx::Postgres;
pub use tracing_subscriber::prelude::*;

pub use crate::app::{Cache, Db, Event, keys};

fn given(
    db: Db,
    url: &str,
    app: Router,
    cache: Cache,
    outbox: Outbox<Postgres>,
    provider: SdkTracerProvider,
    received: Received<Event>,
) {
}
