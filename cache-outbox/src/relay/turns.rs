//! Lets other tenants' events pass one tenant's backlog. Each tenant's own keep their order.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::Instant;

use crate::pace::Pace;

/// A tenant is busy if it has one in this many of a full batch's rows.
const BUSY_SHARE: usize = 10;
const MAX_BUSY: usize = 32;
/// The search for the others reads the whole backlog, so it gets one part in this many of the time.
const SEARCH_FACTOR: u32 = 5;

pub(super) struct Turns {
    /// Rows without a tenant count as those of the empty one.
    busy: BTreeSet<String>,
    searches: Pace,
    /// When the turn of the others began, while it lasts.
    searching: Option<Instant>,
    has_searched: bool,
}

impl Turns {
    pub fn new() -> Self {
        Self {
            busy: BTreeSet::new(),
            searches: Pace::new(Duration::ZERO, SEARCH_FACTOR),
            searching: None,
            has_searched: false,
        }
    }

    /// The tenants that the next batch leaves out.
    pub fn begin(&mut self) -> Vec<String> {
        let searches = !self.busy.is_empty() && !self.has_searched && self.searches.is_due();
        self.has_searched = searches;
        self.searching = searches.then(Instant::now);
        Vec::from_iter(self.busy.iter().filter(|_| searches).cloned())
    }

    /// Takes in the tenant of each row of that batch, and tells whether more rows may be waiting.
    pub fn end(&mut self, tenants: Vec<String>, batch_size: usize) -> bool {
        let is_full = tenants.len() >= batch_size;
        match self.searching.take() {
            Some(start) => self.searches.ran(start),
            None if !is_full => self.busy.clear(),
            None => {}
        }
        let mut rows = BTreeMap::<String, usize>::new();
        for tenant in tenants.into_iter().filter(|_| is_full) {
            *rows.entry(tenant).or_default() += 1;
        }
        // SQL's text cannot hold NUL.
        rows.retain(|tenant, rows| *rows * BUSY_SHARE >= batch_size && !tenant.contains('\0'));
        let room = MAX_BUSY.saturating_sub(self.busy.len());
        self.busy.extend(rows.into_keys().take(room));
        is_full || self.has_searched
    }
}
