//! The schema and its value types. It depends on `cache-runtime` and serde.

cache_runtime::schema!("cache.toml");

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Plan {
    pub seats: u32,
}
