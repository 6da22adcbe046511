pub use metrics_exporter_prometheus::PrometheusBuilder;

pub use crate::app::{Cache, Db};

fn given(providers: Db) {}
