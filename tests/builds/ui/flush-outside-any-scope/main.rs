mod cache {
    cache_runtime::schema!("../shared.toml");
}

fn forget(cache: &cache::Cache, page: cache::PageId) {
    let _ = cache.flush(&page);
}

fn main() {}
