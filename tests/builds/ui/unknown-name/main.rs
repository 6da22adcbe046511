mod cache {
    cache_runtime::schema!("cache.toml");
}

fn main() {}
