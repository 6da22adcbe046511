//! Notices when two services that have set no namespace share a Redis and the name of a key.

use std::collections::BTreeSet;

use crate::context::Context;
use crate::graph::Graph;
use crate::protocol::build::Build;

/// Another build that has one of our keys, and may belong to another service.
#[derive(Debug, thiserror::Error)]
#[error(
    "{origin:?} also has a key `{key}` in this Redis, and neither has a namespace. If it is another \
     service, set `namespace` in cache.toml to keep them apart. If it is a build of this one, \
     call `.namespace({namespace:?})` on the builder"
)]
pub(super) struct Clash {
    origin: String,
    key: &'static str,
    namespace: String,
    /// Whether it is certain enough to refuse to start.
    pub is_certain: bool,
}

impl Clash {
    /// Two builds of one service have their `Cache` in the same module, or most of their names in
    /// common. A build that meets only one of these conditions gives a clash that is not certain.
    pub fn with(cx: &Context, other: &Build) -> Option<Self> {
        let (graph, settings) = (cx.graph, &cx.settings);
        if settings.is_namespace_chosen || cx.providers.is_absent() {
            return None;
        }
        let is_shared = |name: &&str| other.graph.keys.iter().any(|key| key.name == *name);
        let key = graph.keys.iter().map(|key| key.name).find(is_shared)?;
        let (ours, theirs) = (names(graph), names(&other.graph));
        let is_alike = 2 * ours.intersection(&theirs).count() > ours.len().min(theirs.len());
        let is_same_place = other.origin == settings.origin;
        (!is_alike || !is_same_place).then(|| Self {
            origin: other.origin.to_owned(),
            key,
            namespace: settings.namespace.clone(),
            is_certain: !is_alike && !is_same_place,
        })
    }
}

/// The names of the keys and the declared events.
fn names(graph: &Graph) -> BTreeSet<&'static str> {
    let events = graph.events.iter().filter(|event| !event.derived);
    let keys = graph.keys.iter().map(|key| key.name);
    keys.chain(events.map(|event| event.name)).collect()
}
