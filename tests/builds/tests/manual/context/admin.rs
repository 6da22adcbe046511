pub use axum::Router;
pub use axum::http::request::Parts;
pub use cache_admin::*;
pub use cache_outbox::Outbox;
pub use sqlx::Postgres;

pub use crate::app::Cache;

fn given(app: Router, cache: Cache, outbox: Outbox<Postgres>) {}

pub struct Staff {
    pub name: String,
    pub on_call: bool,
}
