mod cache {
    cache_runtime::schema!("../shared.toml");
}

use cache::{Cache, OrgId, PageId, UserId};

fn read(cache: &Cache, org: OrgId, user: UserId, page: PageId) {
    let _ = cache.inbox(&user, &org, &page);
}

fn main() {}
