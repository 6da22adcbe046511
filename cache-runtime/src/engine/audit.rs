//! Loads a sample of the hits again, and reports the entries that are valid but stale.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracing::Instrument;

use super::flight::Load;
use super::reader::Served;
use super::record::Reason;
use super::{Engine, Target};
use crate::audit::{Audit, AuditReport, Digest, Finding, Ledger};
use crate::clock::{AtomicTime, Time};
use crate::graph::{Graph, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::local::{Held, Standing};
use crate::meter::Count;

/// So that a slow database is not given ever more to do.
const CALLS_AT_ONCE: usize = 4;
/// A set of two comes out in the same order this often by a chance of one in 16 million.
const SHUFFLES: usize = 24;

pub(super) struct Auditor {
    settings: Audit,
    /// For each key.
    audited: Box<[bool]>,
    /// Between two provider calls.
    gap: Duration,
    next_call: AtomicTime,
    calls: Arc<Semaphore>,
    ledger: Mutex<Ledger>,
}

impl Auditor {
    pub fn new(graph: &Graph, settings: Audit) -> Self {
        let judged = |key: KeyIx| {
            graph[key].local_only.is_none()
                && !settings.except.contains(&graph[key].name)
                && graph.events_reaching(key).next().is_some()
        };
        // A source that may change by itself changes what is derived from it.
        let audited = |key: KeyIx| graph.lineage(key).all(judged);
        Self {
            audited: graph.key_positions().map(audited).collect(),
            gap: Duration::from_secs(1) / settings.per_second,
            next_call: AtomicTime::new(Time::START),
            calls: Arc::new(Semaphore::new(CALLS_AT_ONCE)),
            ledger: Mutex::default(),
            settings,
        }
    }

    fn draws(&self, key: KeyIx) -> bool {
        self.audited[key.0] && fastrand::f64() < self.settings.share
    }
}

/// Keeps others from auditing the same copy meanwhile.
struct Case {
    held: Arc<Held>,
    age: Duration,
}

impl Drop for Case {
    fn drop(&mut self) {
        self.held.auditing.end();
    }
}

impl Engine {
    pub fn audit_report(&self) -> AuditReport {
        let report = |auditor: &Auditor| auditor.ledger.lock().report();
        self.audit.as_ref().map(report).unwrap_or_default()
    }

    #[inline(never)]
    pub(super) fn sample_local(self: &Arc<Self>, key: KeyIx, ids: &[IdValue<'_>]) {
        if let Some(auditor) = self.audit.as_ref().filter(|auditor| auditor.draws(key))
            && self.clock.now() >= auditor.next_call.get()
            && let Some(held) = self.local.get(key, ids)
        {
            self.start_audit(auditor, &held);
        }
    }

    pub(super) fn sample(self: &Arc<Self>, held: &Arc<Held>) {
        let drawn = |auditor: &&Auditor| auditor.draws(held.entry.key);
        if let Some(auditor) = self.audit.as_ref().filter(drawn) {
            self.start_audit(auditor, held);
        }
    }

    fn start_audit(self: &Arc<Self>, auditor: &Auditor, held: &Arc<Held>) {
        let now = self.clock.now();
        if let Some(case) = self.open_case(auditor, held)
            && let Ok(permit) = Arc::clone(&auditor.calls).try_acquire_owned()
            && auditor.next_call.claim(now, now + auditor.gap)
        {
            let engine = Arc::clone(self);
            let span = tracing::info_span!(parent: None, "cache.audit", key = self.graph[held.entry.key].name);
            self.spawn_chore(engine.audit(case, permit).instrument(span));
        }
    }

    fn open_case(&self, auditor: &Auditor, held: &Arc<Held>) -> Option<Case> {
        // Without the store, nothing tells a stale entry from one that was invalidated.
        let checkable = held.stamp.is_some() && !self.outage.is_open();
        let wanted = auditor.audited[held.entry.key.0] && held.standing == Standing::Cached;
        (checkable && wanted && !self.tasks.is_winding_down() && held.auditing.begin()).then(|| {
            Case {
                held: Arc::clone(held),
                age: held.life.age(self.clock.now()),
            }
        })
    }

    /// A derived value agrees with its stale source, so the sources are audited too. A finding then
    /// names the key whose edge is missing.
    async fn audit(self: Arc<Self>, first: Case, permit: OwnedSemaphorePermit) -> Option<()> {
        let auditor = self.audit.as_ref()?;
        let (mut cases, mut permit, mut suspects) = (vec![first], Some(permit), Vec::new());
        while let Some(case) = cases.pop() {
            let Some((differs, sources)) = self.compare(auditor, &case.held, permit.take()).await
            else {
                continue;
            };
            self.meter.count(case.held.entry.key, Count::Audit);
            let sources = sources.iter();
            cases.extend(sources.filter_map(|source| self.open_case(auditor, &source.held)));
            // A provider may have set the value to expire just as its answer changes.
            let in_force = self.clock.now() < case.held.life.expires;
            suspects.extend((differs && in_force).then_some(case));
        }
        if !suspects.is_empty() {
            let lag = self.settings.replica_lag.unwrap_or_default();
            tokio::time::sleep(auditor.settings.grace.saturating_add(lag)).await;
        }
        for case in suspects {
            // Loaded again, since the first answer may have come from a replica that was behind.
            if self.is_still_valid(&case.held).await
                && let Some((true, _)) = self.compare(auditor, &case.held, None).await
                && self.is_still_valid(&case.held).await
            {
                self.report(auditor, &case).await;
            }
        }
        Some(())
    }

    async fn is_still_valid(self: &Arc<Self>, held: &Arc<Held>) -> bool {
        let asked = self.moment();
        self.check(std::slice::from_ref(held)).await;
        held.seen() > asked.tick
    }

    /// Whether the provider's answer differs from `held`, and the sources that it was given.
    async fn compare(
        self: &Arc<Self>,
        auditor: &Auditor,
        held: &Arc<Held>,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Option<(bool, Arc<[Served]>)> {
        let _permit = match permit {
            Some(permit) => permit,
            None => {
                let now = self.clock.now();
                tokio::time::sleep(auditor.next_call.reserve(now, auditor.gap).since(now)).await;
                Arc::clone(&auditor.calls).acquire_owned().await.ok()?
            }
        };
        let (key, load) = (held.entry.key, Arc::<Load>::default());
        let answer = load.scope(async {
            let args = self.arguments(key, &[&held.entry], false).await.ok()?;
            let sources = Arc::clone(&args.first()?.sources);
            let produced = self.call_provider(key, args, false, &load).await.ok()?;
            Some((produced.into_iter().next()?, sources))
        });
        let (produced, sources) = answer.await?;
        if sources.iter().any(|source| source.stand_in) {
            return None;
        }
        // It may decode a large value many times.
        let (engine, held) = (Arc::clone(self), Arc::clone(held));
        let differs = tokio::task::spawn_blocking(move || engine.differs(&held, &produced.bytes));
        Some((differs.await.ok()??, sources))
    }

    fn differs(&self, held: &Held, loaded: &[u8]) -> Option<bool> {
        let (key, codec) = (held.entry.key, self.settings.codec);
        let digest = |value| {
            let bytes = self.code.encode(key, &value, codec)?;
            codec.decode::<Digest>(&bytes).ok()
        };
        // Both go through the type, which may drop or default some fields.
        let reload = || digest(self.code.decode(key, loaded, codec).ok()?.value);
        let (ours, theirs) = (digest(Arc::clone(&held.value))?, reload()?);
        // If the same bytes come out of the type in several orders, it has a hash set.
        let has_set = || (0..SHUFFLES).any(|_| reload() != Some(theirs));
        Some(ours.loose != theirs.loose || ours.exact != theirs.exact && !has_set())
    }

    async fn report(self: &Arc<Self>, auditor: &Auditor, case: &Case) {
        let entry = &case.held.entry;
        let (engine, target) = (Arc::clone(self), Target::Entry(entry.clone()));
        let heal = async move { engine.apply_target(target, Reason::Audit).await };
        let healed = auditor.settings.heal && self.detach(heal.in_current_span()).await.is_ok();
        let finding = finding(self.graph, entry, case.age, healed);
        tracing::warn!(
            key = finding.key,
            ids = ?finding.ids,
            tenant = finding.tenant,
            age = ?finding.age,
            events = ?finding.events,
            healed,
            "the audit found a stale entry that nothing has invalidated"
        );
        auditor.ledger.lock().add(finding);
        self.meter.count(entry.key, Count::AuditDifference);
    }
}

fn finding(graph: &Graph, entry: &EntryId, age: Duration, healed: bool) -> Finding {
    let key = &graph[entry.key];
    let names = key.ids.iter().map(|id| graph[*id].name);
    let tenant = graph.tenant.and_then(|tenant| entry.get(graph, tenant));
    let events = graph.events_reaching(entry.key);
    Finding {
        key: key.name,
        ids: names
            .zip(entry.ids.iter().map(ToString::to_string))
            .collect(),
        tenant: tenant.map(ToString::to_string),
        age,
        events: events.map(|event| event.name).collect(),
        healed,
        time: SystemTime::now(),
    }
}
