//! Token-only checks of values that this process holds.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use super::Engine;
use super::lookup::Query;
use crate::local::Held;

const BATCH: usize = 1024;
/// How long a check ahead of time waits for company.
const GATHER: Duration = Duration::from_millis(2);

impl Engine {
    /// Renews the trust in each value whose stamp is current, and drops the others.
    pub(super) async fn check(self: &Arc<Self>, values: &[Arc<Held>]) {
        let values: Vec<_> = values.iter().filter(|held| held.stamp.is_some()).collect();
        let query = |held: &&Arc<Held>| {
            let mut guards = held.entry.guards(self.graph);
            guards.extend_from_slice(&held.tags);
            Query {
                guards,
                value: None,
            }
        };
        let sent = self.moment();
        let answers = self.look_up(values.iter().map(query).collect()).await;
        for (held, answer) in values.into_iter().zip(answers.into_iter().flatten()) {
            match held.is_stamped_with(&answer.tokens) {
                true => held.prove(sent),
                false => self.local.remove(held),
            }
        }
    }

    /// Checks the values that readers used in the second half of their `local_ttl`, so that an entry
    /// in steady use never waits for the store and an idle one costs nothing.
    pub(super) async fn check_ahead(self: &Arc<Self>, mut due: mpsc::UnboundedReceiver<Arc<Held>>) {
        while let Some(first) = due.recv().await {
            if due.len() < BATCH {
                tokio::time::sleep(GATHER).await;
            }
            let rest = std::iter::from_fn(|| due.try_recv().ok()).take(BATCH - 1);
            let batch: Vec<_> = std::iter::once(first).chain(rest).collect();
            self.check(&batch).await;
            batch.iter().for_each(|held| held.end_check());
        }
    }
}
