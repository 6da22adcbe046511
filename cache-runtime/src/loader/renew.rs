//! Keeps the leases and guards of slow loads alive, all in one request.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Loader;
use super::lease::Load;
use crate::backend::Extension;
use crate::clock::Activity;
use crate::protocol::token::Token;
use crate::store::Lease;

/// Most loads end sooner, and cost nothing here.
const SLOW: Duration = Duration::from_millis(100);
/// Two renewals may be late before a lease lapses.
const EVERY: Duration = Duration::from_millis(700);

/// What the loads of one provider call have in the store.
type Held = (Vec<Lease>, Vec<Extension>);

#[derive(Default)]
pub(super) struct Renewals {
    calls: Mutex<HashMap<Token, Held>>,
    activity: Activity,
}

struct Listed<'a>(&'a Renewals, Token);

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.0.calls.lock().remove(&self.1);
    }
}

impl Loader {
    /// Has `loads` renewed until it is dropped.
    pub(super) async fn keep_renewed(&self, loads: &[Load]) -> Infallible {
        tokio::time::sleep(SLOW).await;
        let (mut leases, mut guards) = (Vec::new(), Vec::new());
        for load @ Load { miss, lease, .. } in loads {
            let Ok(tokens) = &load.tokens else { continue };
            leases.extend(lease.iter().map(|held| held.lease.clone()));
            // Renewing a lease also extends the entry's own guard.
            let stamp = miss.guards.iter().zip(&tokens.stamp);
            let stamp = stamp.skip(usize::from(lease.is_some()));
            let churn = tokens.churn.iter().map(|(name, guard)| (name, guard));
            guards.extend(stamp.chain(churn).chain(&tokens.tags).map(|(name, guard)| {
                let life = self.life_while_loading(miss.entry().key, name);
                (name.clone(), Arc::clone(guard), life)
            }));
        }
        let listed = Listed(&self.renewals, self.cx.tokens.next());
        (self.renewals.calls.lock()).insert(listed.1, (leases, guards));
        self.renewals.activity.mark();
        std::future::pending().await
    }

    /// Runs for ever.
    pub async fn renew(self: Arc<Self>) {
        let Renewals { calls, activity } = &self.renewals;
        loop {
            activity.take();
            if calls.lock().is_empty() {
                activity.wait().await;
            }
            tokio::time::sleep(EVERY).await;
            let (leases, guards): (Vec<_>, Vec<_>) = calls.lock().values().cloned().unzip();
            let (leases, guards) = (leases.concat(), guards.concat());
            let renewed = async {
                if !leases.is_empty() {
                    let _ = self.backend.ask(|store| store.renew(&leases)).await;
                }
            };
            tokio::join!(renewed, self.backend.extend(guards));
        }
    }
}
