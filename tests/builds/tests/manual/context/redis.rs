pub use std::time::Duration;

pub use cache_runtime::{RedisConfig, TlsConfig};

pub use crate::app::{Cache, Db};

fn given(provider: Db) {}
