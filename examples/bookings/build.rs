//! Checks `cache.toml` and generates the cache from it.

fn main() {
    cache_schema::build("cache.toml");
}
