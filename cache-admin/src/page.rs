//! What the graph page keeps between requests.

use std::hash::{BuildHasher, RandomState};
use std::sync::OnceLock;
use std::time::Instant;

use cache_view::plumbing::Graph;

pub(crate) struct Page {
    /// The graph as JSON, which the build put into the generated code.
    view: &'static str,
    graph: OnceLock<Option<Graph>>,
    /// Tells the page which answers it may compare. A pid will not do: in containers all are 1.
    pub id: u64,
    pub started: Instant,
    #[cfg(feature = "outbox")]
    pub outbox_turn: std::sync::Arc<tokio::sync::Mutex<()>>,
}

impl Page {
    pub fn new(view: &'static str) -> Self {
        Self {
            view,
            graph: OnceLock::new(),
            id: random(),
            started: Instant::now(),
            #[cfg(feature = "outbox")]
            outbox_turn: Default::default(),
        }
    }

    pub fn graph(&self, namespace: &str) -> Option<&Graph> {
        let describe = || {
            let mut graph: Graph = serde_json::from_str(self.view).ok()?;
            // The builder may have set another.
            graph.namespace = namespace.to_owned();
            Some(graph)
        };
        self.graph.get_or_init(describe).as_ref()
    }
}

/// Each `RandomState` has another secret key, seeded by the operating system.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(0)
}
