//! The third step of a miss: read the sources, and run the provider.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, try_join_all};
use tracing::{Span, dispatcher, field, info_span};

use super::call::ProviderCall;
use super::lease::Load;
use super::{FetchReason, Loader, ReadOptions, tags};
use crate::Error;
use crate::context::{Args, Produced, Slot, Work};
use crate::freshness::CacheStatus;
use crate::graph::KeyIx;
use crate::id::EntryId;
use crate::local::Served;
use crate::protocol::name::Name;
use crate::tasks::{Aborted, run_user_code};

/// A provider's value, with what it was made from.
pub(super) struct LoadedValue {
    pub produced: Produced,
    pub sources: Arc<[Served]>,
    /// The guards of its own tags.
    pub tags: Vec<Name>,
    pub status: CacheStatus,
}

/// Groups loads into one provider call for all, or one for each.
pub(super) fn provider_calls(loads: Vec<Load>, batch: bool) -> Vec<Vec<Load>> {
    match batch && !loads.is_empty() {
        true => vec![loads],
        false => loads.into_iter().map(|load| vec![load]).collect(),
    }
}

impl Loader {
    /// One value for each of `loads`, from one provider call.
    pub(super) async fn load(
        self: &Arc<Self>,
        key: KeyIx,
        loads: &[Load],
        reason: FetchReason,
        batch: bool,
        span: &Span,
    ) -> Result<Vec<LoadedValue>, Error> {
        let (cx, call) = (&self.cx, ProviderCall::new(&self.cx, key));
        for Load { miss, .. } in loads {
            miss.flight.flight.call.get_or_init(|| Arc::clone(&call));
        }
        let entries: Vec<_> = loads.iter().map(|load| load.miss.entry()).collect();
        let values = async {
            let in_shadow = matches!(reason, FetchReason::Shadow);
            let args = self
                .read_sources(key, &entries, in_shadow, batch, &call)
                .await?;
            let sources: Vec<_> = args.iter().map(|args| Arc::clone(&args.sources)).collect();
            let demand = &loads[0].miss.flight.flight.demand;
            let slot = self.slot(Work::Call, key, demand).await?;
            if let Some(observer) = &cx.settings.observer {
                observer.loading(cx.graph, &entries);
            }
            let start = cx.clock.now();
            let produced = self.call_provider(key, args, batch, &call, slot).await;
            let values: Result<Vec<_>, Error> = produced.and_then(|produced| {
                let parts = entries.iter().zip(produced).zip(sources);
                let values = parts.map(|((entry, it), sources)| self.classify(entry, it, sources));
                values.collect()
            });
            let took = cx.clock.now().since(start);
            cx.meter.loaded(key, took, values.is_err());
            values
        };
        // The error's text is left out, since a provider's error may quote a value.
        (values.await).inspect_err(|_| _ = span.record("otel.status_code", "error"))
    }

    /// Asks the provider for one entry, and neither caches nor counts the answer. It also gives the
    /// sources that the provider was given, which are the cached ones also for a key in shadow.
    pub async fn reload(
        self: &Arc<Self>,
        entry: &EntryId,
    ) -> Result<(Produced, Arc<[Served]>), Error> {
        let call = ProviderCall::new(&self.cx, entry.key);
        let args = self
            .read_sources(entry.key, &[entry], true, false, &call)
            .await?;
        let sources = Arc::clone(&args[0].sources);
        let key = self.cx.graph[entry.key].name;
        let slot = self.cx.limits.queue_for(Work::Call, entry.key).await;
        let slot = slot.ok_or(Error::Overloaded { key })?;
        let mut produced = self
            .call_provider(entry.key, args, false, &call, slot)
            .await?;
        Ok((produced.swap_remove(0), sources))
    }

    /// The ids and sources of each entry. It is boxed, because reading a source leads back here.
    /// With `in_shadow`, sources that are in shadow come from the cache and not from their provider.
    fn read_sources<'a>(
        self: &'a Arc<Self>,
        key: KeyIx,
        entries: &'a [&EntryId],
        in_shadow: bool,
        batch: bool,
        call: &Arc<ProviderCall>,
    ) -> BoxFuture<'a, Result<Vec<Args>, Error>> {
        let graph = self.cx.graph;
        // Sources are read fresh, and after our own tokens were taken. An older source would be
        // stored under a current stamp.
        let read_source = move |source: &'static KeyIx| async move {
            let wanted: Vec<_> = entries.iter().map(|it| it.source(graph, *source)).collect();
            match in_shadow && wanted.iter().any(|it| self.is_shadowed(it)) {
                true => self.read_shadow(&wanted, batch).await,
                false => self.read(&wanted, ReadOptions { fresh: true, batch }).await,
            }
        };
        let all = try_join_all(graph[key].sources.iter().map(read_source));
        let args = async move {
            let mut by_source: Vec<_> = all.await?.into_iter().map(Vec::into_iter).collect();
            let args = entries.iter().map(|entry| Args {
                ids: Arc::clone(&entry.ids),
                sources: by_source.iter_mut().filter_map(Iterator::next).collect(),
            });
            Ok(args.collect())
        };
        Arc::clone(call).scope(args).boxed()
    }

    /// One value for each of `args`.
    async fn call_provider(
        &self,
        key: KeyIx,
        args: Vec<Args>,
        batch: bool,
        call: &Arc<ProviderCall>,
        slot: Slot,
    ) -> Result<Vec<Produced>, Error> {
        let (cx, asked) = (&self.cx, args.len());
        let provider = cx.providers.provide(key, args, batch, cx.settings.codec);
        let after = cx.graph[key].policy.load_timeout;
        let outcome = run_user_code(after, Arc::clone(call).run(slot, provider)).await;
        if !matches!(outcome, Err(Aborted::TimedOut)) {
            cx.limits.on_answer(key);
        }
        let key = cx.graph[key].name;
        let produced = match outcome {
            Ok(produced) => produced?,
            Err(Aborted::TimedOut) => return Err(Error::Timeout { key, after }),
            Err(Aborted::Panicked) => return Err(Error::Panicked { key }),
            Err(Aborted::Cancelled) => return Err(Error::Closed),
        };
        match produced.len() {
            returned if returned == asked => Ok(produced),
            returned => Err(Error::BatchLength {
                key,
                asked,
                returned,
            }),
        }
    }

    /// Works out a value's tags, and whether it may be cached.
    fn classify(
        &self,
        entry: &EntryId,
        produced: Produced,
        sources: Arc<[Served]>,
    ) -> Result<LoadedValue, Error> {
        let tags = tags::guards(self.cx.graph, entry, &produced.caching, &sources)?;
        let is_cached = |source: &Served| source.copy.validity.status == CacheStatus::Cached;
        let cacheable = !produced.caching.declined && sources.iter().all(is_cached);
        let (status, tags) = match tags {
            _ if sources.iter().any(|it| it.stand_in) => (CacheStatus::FromStandIn, Vec::new()),
            Some(tags) if cacheable => (CacheStatus::Cached, tags),
            _ => (CacheStatus::Uncached, Vec::new()),
        };
        Ok(LoadedValue {
            produced,
            sources,
            tags,
            status,
        })
    }

    /// A child of the span of the read that started the flight.
    pub(super) fn load_span(&self, key: KeyIx, loads: &[Load]) -> Span {
        let (key, entries) = (self.cx.graph[key].name, loads.len());
        let under = |parent: Option<tracing::Id>| {
            let status = field::Empty;
            info_span!(parent: parent, "cache.load", key, entries, otel.status_code = status)
        };
        // The caller's subscriber may not be this thread's.
        let caller = &loads[0].miss.flight.caller;
        let child = caller.with_subscriber(|(caller, subscriber)| {
            dispatcher::with_default(subscriber, || under(Some(caller.clone())))
        });
        child.unwrap_or_else(|| under(None))
    }
}
