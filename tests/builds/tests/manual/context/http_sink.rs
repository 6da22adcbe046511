pub use std::time::Duration;

pub use cache_outbox::*;
pub use sqlx::Postgres;

pub use super::cache::*;

fn given(outbox: Outbox<Postgres>, token: String) {}
