mod cache {
    cache_runtime::schema!("../shared.toml");
}

struct Db;

fn start() {
    let _ = cache::Cache::builder(Db);
}

fn main() {}
