//! Lets a cache keep a key with `sql` only while that key's triggers and assumptions are in order.
//!
//! A cache starts with such keys turned off. Its gate has a `watch` on each database that it has
//! been shown, and one task that looks at them again every few seconds. A key with `max_lag` also
//! starts off, and each watch bounds its `lag`.

mod lag;
mod supervised;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use cache_runtime::plumbing::{KeyIx, Untyped, WeakUntyped};

use self::watch::Watch;
use crate::outbox::Core;
use crate::{Database, Drift, Error, Outbox, registry, unshared};

const INTERVAL: Duration = Duration::from_secs(5);

/// The gate of each cache in this process. Its task owns it.
static GATES: Mutex<Vec<Weak<Gate>>> = Mutex::new(Vec::new());

impl<DB: Database> Outbox<DB> {
    /// Checks that the triggers of keys with `sql` are installed and that the database is as their
    /// build assumed, and then lets this process cache those keys. Until then, every read of such a
    /// key goes to its provider.
    ///
    /// [`install`](Self::install) and the start of a relay do this too. Call it in a process that
    /// does neither, as when a migration tool applies the script of [`sql`](crate::sql).
    ///
    /// A key with `max_lag` also waits for this call, which starts the task that keeps that bound.
    /// The call also notes the cache's `replica_lag` in the database, for relays that lack it.
    ///
    /// From the first call on, one of the cache's own tasks looks again every 5 s, and turns
    /// each key off or on. It ends with the cache, and needs the pool to stay open until then.
    ///
    /// # Errors
    ///
    /// If the database fails, or with the first difference that keeps a key from being cached. The
    /// other keys are cached all the same, and the task goes on looking.
    pub async fn verify(&self) -> Result<(), Error> {
        verify(&self.core).await
    }
}

pub(crate) async fn verify(core: &Core) -> Result<(), Error> {
    registry::note_replica_lag(core).await;
    core.meter().lag_flushes(0);
    unshared::watch(core);
    // A process that is not gated may lack the others' store, so it must not note keys as cleared.
    if keys(&core.cache).next().is_none() || !core.cache.is_gated() {
        return Ok(());
    }
    let gate = Gate::of(&core.cache);
    let mut state = gate.state.lock().await;
    let known = state
        .watches
        .iter()
        .position(|watch| watch.pool.is_same(&core.pool));
    let at = known.unwrap_or_else(|| {
        state.watches.push(Watch::new(core));
        state.watches.len() - 1
    });
    state.update(&core.cache, at).await?;
    let mut problems = state.watches[at].problems();
    problems
        .next()
        .map_or(Ok(()), |problem| Err(problem.drift.clone().into()))
}

struct Gate {
    cache: WeakUntyped,
    state: tokio::sync::Mutex<State>,
}

#[derive(Default)]
struct State {
    watches: Vec<Watch>,
    /// The keys that were found with a problem, and have not been turned on since.
    closed: BTreeSet<String>,
}

impl Gate {
    fn of(cache: &Untyped) -> Arc<Self> {
        let mut gates = GATES.lock().unwrap_or_else(PoisonError::into_inner);
        gates.retain(|gate| gate.strong_count() > 0);
        let mut live = gates.iter().filter_map(Weak::upgrade);
        live.find(|gate| gate.cache.is(cache)).unwrap_or_else(|| {
            let gate = Arc::new(Self {
                cache: cache.downgrade(),
                state: Default::default(),
            });
            gates.push(Arc::downgrade(&gate));
            supervised::spawn(cache, "outbox gate", Arc::clone(&gate), Self::run);
            gate
        })
    }

    async fn run(self: Arc<Self>) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let Some(cache) = self.cache.upgrade() else {
                return;
            };
            let mut state = self.state.lock().await;
            let had_any = !state.watches.is_empty();
            state.watches.retain(|watch| !watch.pool.is_closed());
            if had_any && state.watches.is_empty() {
                tracing::warn!(
                    "the outbox's pool is closed, so keys with `sql` are no longer cached"
                );
                close_all(&cache);
            }
            for at in 0..state.watches.len() {
                // A database that is away takes no writes either, so its keys stay as they are.
                let _ = state.update(&cache, at).await;
            }
        }
    }
}

impl State {
    /// Looks at one database, and turns each key off or on.
    async fn update(&mut self, cache: &Untyped, at: usize) -> Result<(), Error> {
        let updated = self.try_update(cache, at).await;
        self.watches[at].report(updated.as_ref().err());
        updated
    }

    async fn try_update(&mut self, cache: &Untyped, at: usize) -> Result<(), Error> {
        self.watches[at].look().await?;
        let mut problems = BTreeMap::<String, Drift>::new();
        for problem in self.watches.iter().flat_map(Watch::problems) {
            for key in &problem.keys {
                problems
                    .entry(key.clone())
                    .or_insert_with(|| problem.drift.clone());
            }
        }
        // Writes may have gone unseen before a problem was noticed, and until it was mended.
        let mut stale = self.watches[at].keys_to_clear();
        for (key, name) in keys(cache) {
            match (problems.get(name), self.closed.contains(name)) {
                (Some(problem), false) => {
                    cache.set_cached(key, false);
                    tracing::warn!(key = name, %problem, "a key with `sql` is not cached");
                    self.closed.insert(name.to_owned());
                }
                (None, true) => {}
                _ => continue,
            }
            stale.insert(name.to_owned());
        }
        for (key, _) in keys(cache).filter(|(_, name)| stale.contains(*name)) {
            cache.flush_key(key).await?;
        }
        self.watches[at].bound_lag(cache).await;
        self.watches[at].mark().await?;
        if self.watches.iter().all(Watch::is_ready) {
            for (key, name) in keys(cache).filter(|(_, name)| !problems.contains_key(*name)) {
                cache.set_cached(key, true);
                if self.closed.remove(name) {
                    tracing::info!(key = name, "a key with `sql` is cached again");
                }
            }
        }
        Ok(())
    }
}

fn keys(cache: &Untyped) -> impl Iterator<Item = (KeyIx, &'static str)> + use<> {
    let keys = cache.graph().keys.iter().enumerate();
    keys.filter(|(_, key)| key.needs_outbox())
        .map(|(at, key)| (KeyIx(at), key.name))
}

fn close_all(cache: &Untyped) {
    keys(cache).for_each(|(key, _)| cache.set_cached(key, false));
}
