//! The schema by which notices, payloads and ids are read.

use cache_runtime::Schema;
use cache_runtime::plumbing::{Graph, Occurrence, parse, wire};

#[allow(dead_code, reason = "only its graph is used")]
mod cache {
    cache_runtime::schema!("src/app.toml");
}

/// The graph of `app.toml`.
pub fn graph() -> &'static Graph {
    cache::Cache::graph()
}

pub(crate) const ORG: &str = "67e55044-10b1-426f-9247-bb680e5fe0c8";
pub(crate) const TRACEPARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

/// One of each event.
pub(crate) fn events() -> [Occurrence; 4] {
    let event = |name, ids: &[(&str, &str)]| {
        let given = ids.iter().map(|&(id, text)| (id.into(), text.into()));
        parse::event(graph(), name, &Vec::from_iter(given)).unwrap()
    };
    let (org, days) = (("org", ORG), ("day", "2027-02-27..2027-03-02"));
    [
        event("renamed", &[("slug", "a:{b}")]),
        event("sold", &[org, ("item", "-7"), ("day", "2027-02-01")]),
        event("closed", &[org, ("item", "8..11"), days]),
        event("left", &[org]),
    ]
}

/// Whatever ids an event came with, it deletes a bounded number of well-formed guards.
pub(crate) fn assert_applies(event: &Occurrence) {
    let guards = wire::guards(graph(), event);
    assert!(guards.len() <= 10_000, "{event:?}");
    for name in guards {
        let braces: String = name.matches(['{', '}']).collect();
        assert!(name.starts_with('{') && braces == "{}", "{name}");
        assert!(name.bytes().all(|byte| byte.is_ascii_graphic()), "{name}");
        assert!(name.len() < 4096, "{name}");
    }
}
