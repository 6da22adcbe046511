mod cache {
    cache_runtime::schema!("../shared.toml");
}

fn announce(cache: &cache::Cache, org: cache::OrgId) {
    let _ = cache.emit(cache::events::MailSent { org });
}

fn main() {}
