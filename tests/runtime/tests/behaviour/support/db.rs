//! What the providers read: a version number, and a script of what their next calls do.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use cache_runtime::{BoxError, Key, Loaded};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{ItemId, OrgId};

/// A provider or a fan-out.
pub trait Source {
    const NAME: &'static str;
}

impl<K: Key> Source for K {
    const NAME: &'static str = K::NAME;
}

pub struct OrgsWithApp;
impl Source for OrgsWithApp {
    const NAME: &'static str = "orgs_with_app";
}

pub struct UsersWithApp;
impl Source for UsersWithApp {
    const NAME: &'static str = "users_with_app";
}

#[derive(Debug, thiserror::Error)]
#[error("the database is down")]
pub struct DbDown;

type Step = BoxFuture<'static, Result<(), BoxError>>;
type Caching = Arc<dyn Fn(Loaded<u64>) -> Loaded<u64> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Db(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    writes: u64,
    down: bool,
    /// How many entries each call asked for.
    calls: HashMap<&'static str, Vec<usize>>,
    script: HashMap<&'static str, VecDeque<Step>>,
    caching: Option<Caching>,
    orgs_with_app: Vec<OrgId>,
    blob_len: usize,
}

impl Db {
    /// It starts at 1.
    pub fn version(&self) -> u64 {
        self.0.lock().writes + 1
    }

    pub fn write(&self) {
        self.0.lock().writes += 1;
    }

    pub fn set_down(&self, down: bool) {
        self.0.lock().down = down;
    }

    /// Sets what providers of dynamic keys say about their values.
    pub fn set_caching(
        &self,
        caching: impl Fn(Loaded<u64>) -> Loaded<u64> + Send + Sync + 'static,
    ) {
        self.0.lock().caching = Some(Arc::new(caching));
    }

    pub fn set_tags(&self, items: impl IntoIterator<Item = i64>) {
        let items: Vec<ItemId> = items.into_iter().map(ItemId).collect();
        self.set_caching(move |loaded| loaded.tags(items.clone()));
    }

    pub fn set_orgs_with_app(&self, orgs: impl IntoIterator<Item = OrgId>) {
        self.0.lock().orgs_with_app = orgs.into_iter().collect();
    }

    pub fn set_blob_len(&self, len: usize) {
        self.0.lock().blob_len = len;
    }

    pub fn calls<S: Source>(&self) -> usize {
        self.call_sizes::<S>().len()
    }

    pub fn call_sizes<S: Source>(&self) -> Vec<usize> {
        self.0
            .lock()
            .calls
            .get(S::NAME)
            .cloned()
            .unwrap_or_default()
    }

    /// Makes one coming call of `S` run `step`, after it has read the version.
    pub fn script<S: Source>(
        &self,
        step: impl Future<Output = Result<(), BoxError>> + Send + 'static,
    ) {
        self.0
            .lock()
            .script
            .entry(S::NAME)
            .or_default()
            .push_back(Box::pin(step));
    }

    /// Pauses one coming call of `S`, after it has read the version.
    pub fn pause<S: Source>(&self) -> Pause {
        let (arrive, arrived) = oneshot::channel();
        let (resume, resumed) = oneshot::channel();
        self.script::<S>(async {
            let _ = arrive.send(());
            resumed.await.unwrap_or(Ok(()))
        });
        Pause { arrived, resume }
    }

    pub(super) async fn query<S: Source>(&self, entries: usize) -> Result<u64, BoxError> {
        let version = self.version();
        let (down, step) = {
            let mut state = self.0.lock();
            state.calls.entry(S::NAME).or_default().push(entries);
            (
                state.down,
                state.script.get_mut(S::NAME).and_then(VecDeque::pop_front),
            )
        };
        if let Some(step) = step {
            step.await?;
        }
        if down {
            Err(DbDown.into())
        } else {
            Ok(version)
        }
    }

    pub(super) async fn query_loaded<S: Source>(
        &self,
        entries: usize,
    ) -> Result<Loaded<u64>, BoxError> {
        let caching = self.0.lock().caching.clone();
        let loaded = Loaded::new(self.query::<S>(entries).await?);
        Ok(match caching {
            Some(caching) => caching(loaded),
            None => loaded,
        })
    }

    pub(super) fn orgs(&self) -> Vec<OrgId> {
        self.0.lock().orgs_with_app.clone()
    }

    pub(super) fn blob_len(&self) -> usize {
        self.0.lock().blob_len
    }
}

pub struct Pause {
    arrived: oneshot::Receiver<()>,
    resume: oneshot::Sender<Result<(), BoxError>>,
}

impl Pause {
    pub async fn reached(&mut self) {
        (&mut self.arrived).await.unwrap();
    }

    pub fn resume(self) {
        self.resume.send(Ok(())).expect("the call was cancelled");
    }

    pub fn fail(self) {
        self.resume
            .send(Err(DbDown.into()))
            .expect("the call was cancelled");
    }

    /// Waits until the paused call has been dropped.
    pub async fn cancelled(mut self) {
        self.resume.closed().await;
    }
}
