//! A flight's third step: read the sources, and run the provider.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, try_join_all};
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, Span, dispatcher, field, info_span};

use super::Engine;
use super::code::{Args, Produced};
use super::fetch::{Errand, Job};
use super::flight::Load;
use super::keep::Made;
use super::lease::Basis;
use super::reader::Demand;
use crate::Error;
use crate::clock::Time;
use crate::graph::KeyIx;
use crate::id::EntryId;
use crate::local::Moment;

use crate::protocol::envelope::StoreTime;
use crate::store::{Lease, Outcome};

/// Several renewals may be late before the lease lapses.
const RENEW_EVERY: Duration = Duration::from_millis(500);

/// A job that this process loads.
pub(super) struct Loading {
    pub job: Job,
    /// Before the tokens were taken, and so before the provider ran.
    pub since: Moment,
    pub basis: Option<Basis>,
    pub leased: Option<Leased>,
}

pub(super) struct Leased {
    pub lease: Lease,
    /// The claim was sent at `asked` on our clock, and answered at `store_time` on the store's.
    pub asked: Time,
    pub store_time: StoreTime,
}

/// How a task of the user's code ended without an answer.
pub(super) enum Cut {
    TimedOut,
    Panicked,
    Cancelled,
}

impl Engine {
    pub(super) fn unstamped(&self, job: Job) -> Loading {
        Loading {
            job,
            since: self.moment(),
            basis: None,
            leased: None,
        }
    }

    /// Starts one provider call for all of `loads` if it may, or else one for each.
    pub(super) fn start_loads(self: &Arc<Self>, loads: Vec<Loading>, errand: Errand) {
        let Some(key) = loads.first().map(|loading| loading.job.key()) else {
            return;
        };
        if errand.is_batch() && self.code.has_batch(key) {
            self.spawn(Arc::clone(self).load(key, loads, true));
        } else {
            for loading in loads {
                self.spawn(Arc::clone(self).load(key, vec![loading], false));
            }
        }
    }

    // Boxed, since reading the sources leads back here.
    fn load(
        self: Arc<Self>,
        key: KeyIx,
        loads: Vec<Loading>,
        batch: bool,
    ) -> BoxFuture<'static, ()> {
        let span = self.load_span(key, &loads);
        async move {
            let load = Arc::<Load>::default();
            loads
                .iter()
                .for_each(|loading| loading.job.ticket.loaded_by(&load));
            let work = async {
                match load.scope(self.make(key, &loads, batch, &load)).await {
                    Ok(made) => self
                        .keep(key, &loads, made)
                        .await
                        .into_iter()
                        .map(Ok)
                        .collect(),
                    Err(error) => {
                        // Without its text, since a provider's error may quote a value.
                        span.record("otel.status_code", "error");
                        let leases = loads.iter().filter_map(|loading| loading.leased.as_ref());
                        let failed =
                            leases.map(|leased| leased.finish(Outcome::Failed, Duration::ZERO));
                        self.finish(failed.collect()).await;
                        vec![Err(error); loads.len()]
                    }
                }
            };
            let landings = tokio::select! {
                landings = work.instrument(span.clone()) => landings,
                never = self.renew(key, &loads) => match never {},
            };
            for (loading, landing) in loads.into_iter().zip(landings) {
                loading.job.ticket.land(landing);
            }
        }
        .boxed()
    }

    /// A child of the span of the read that started the flight.
    fn load_span(&self, key: KeyIx, loads: &[Loading]) -> Span {
        let (key, entries) = (self.graph[key].name, loads.len());
        let under = |parent: Option<tracing::Id>| {
            let status = field::Empty;
            info_span!(parent: parent, "cache.load", key, entries, otel.status_code = status)
        };
        // The caller's subscriber may not be this thread's.
        let child = loads.first().and_then(|loading| {
            loading
                .job
                .ticket
                .caller
                .with_subscriber(|(caller, subscriber)| {
                    dispatcher::with_default(subscriber, || under(Some(caller.clone())))
                })
        });
        child.unwrap_or_else(|| under(None))
    }

    async fn make(
        self: &Arc<Self>,
        key: KeyIx,
        loads: &[Loading],
        batch: bool,
        load: &Arc<Load>,
    ) -> Result<Vec<Made>, Error> {
        let entries: Vec<_> = loads
            .iter()
            .map(|loading| &loading.job.ticket.entry)
            .collect();
        let args = self.arguments(key, &entries, batch).await?;
        let sources: Vec<_> = args.iter().map(|args| Arc::clone(&args.sources)).collect();
        if let Some(observer) = &self.settings.observer {
            observer.loading(self.graph, &entries);
        }
        let start = self.clock.now();
        let made = self
            .call_provider(key, args, batch, load)
            .await
            .and_then(|produced| {
                let parts = entries.into_iter().zip(produced).zip(sources);
                parts
                    .map(|((entry, produced), sources)| self.made(entry, produced, sources))
                    .collect()
            });
        self.meter
            .loaded(key, self.clock.now().since(start), Result::is_err(&made));
        made
    }

    /// The ids and sources of each entry.
    pub(super) async fn arguments(
        self: &Arc<Self>,
        key: KeyIx,
        entries: &[&EntryId],
        batch: bool,
    ) -> Result<Vec<Args>, Error> {
        // Fresh, and after our own tokens: an older source would be stored under a current stamp.
        let read_source = |source: &KeyIx| {
            let wanted: Vec<_> = entries
                .iter()
                .map(|entry| entry.source(self.graph, *source))
                .collect();
            async move { self.read(&wanted, Demand { fresh: true, batch }).await }
        };
        let by_source = try_join_all(self.graph[key].sources.iter().map(read_source)).await?;
        let mut by_source: Vec<_> = by_source.into_iter().map(Vec::into_iter).collect();
        let args = entries.iter().map(|entry| Args {
            ids: Arc::clone(&entry.ids),
            sources: by_source.iter_mut().filter_map(Iterator::next).collect(),
        });
        Ok(args.collect())
    }

    /// One value for each of `args`.
    pub(super) async fn call_provider(
        &self,
        key: KeyIx,
        args: Vec<Args>,
        batch: bool,
        load: &Arc<Load>,
    ) -> Result<Vec<Produced>, Error> {
        let (desc, asked) = (&self.graph[key], args.len());
        let call = load.scope(self.code.provide(key, args, batch, self.settings.codec));
        let produced = self
            .run_user_code(desc.policy.load_timeout, call)
            .await
            .map_err(|cut| match cut {
                Cut::TimedOut => Error::Timeout {
                    key: desc.name,
                    after: desc.policy.load_timeout,
                },
                Cut::Panicked => Error::Panicked { key: desc.name },
                Cut::Cancelled => Error::Closed,
            })??;
        match produced.len() {
            returned if returned == asked => Ok(produced),
            returned => Err(Error::BatchLength {
                key: desc.name,
                asked,
                returned,
            }),
        }
    }

    /// Runs it in its own task, so that a panic or a blocked thread stops no renewal.
    pub(super) async fn run_user_code<T: Send + 'static>(
        &self,
        limit: Duration,
        code: impl Future<Output = T> + Send + 'static,
    ) -> Result<T, Cut> {
        match tokio::time::timeout(
            limit,
            AbortOnDropHandle::new(tokio::spawn(code.in_current_span())),
        )
        .await
        {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(error)) if error.is_panic() => Err(Cut::Panicked),
            Ok(Err(_)) => Err(Cut::Cancelled),
            Err(_) => Err(Cut::TimedOut),
        }
    }

    /// Keeps the leases, and keeps the guards ahead of the entry that they must outlive.
    async fn renew(&self, key: KeyIx, loads: &[Loading]) -> Infallible {
        let life = self.spans[key.0].guard_life;
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            let leases: Vec<Lease> = loads
                .iter()
                .filter_map(|each| Some(each.leased.as_ref()?.lease.clone()))
                .collect();
            if !leases.is_empty() {
                let _ = self.ask(|| self.store.renew(&leases)).await;
            }
            let guards = loads.iter().filter_map(|each| {
                let basis = each.basis.as_ref()?;
                let guards = each
                    .job
                    .guards
                    .iter()
                    .skip(usize::from(each.leased.is_some()));
                Some(
                    guards
                        .chain(basis.churn.iter().map(|(name, _)| name))
                        .chain(basis.early_tags.keys()),
                )
            });
            let guards = guards.flatten().map(|name| (name, life)).collect();
            self.ensure(guards).await;
        }
    }
}
