//! The real cache on a schema that is made at run time. Keys and ids are numbered types.

use std::cell::Cell;
use std::sync::{Arc, Mutex};

use cache_runtime::plumbing::{
    self, Args, Graph, IdIx, IdValue, KeyIx, Occurrence, Providers, Shared, Storage,
};
use cache_runtime::{BoxError, Builder, Error, Handle, Id, Key, Loaded, Receipt, Schema, ScopeId};

use super::design::{Design, IDS, KEYS, TAG, VALUES};
use super::model::{Change, Emitted, Entry};

thread_local! {
    /// Each test runs on one thread.
    pub static GRAPH: Cell<Option<&'static Graph>> = const { Cell::new(None) };
}

/// Runs `$code` with `$n` as the constant `N`.
macro_rules! numbered {
    ($n:expr, $code:expr) => { numbered!($n, $code, 0 1 2 3 4 5) };
    ($n:expr, $code:expr, $($each:literal)*) => {
        match $n {
            $($each => { const N: usize = $each; $code })*
            other => panic!("no type has the number {other}"),
        }
    };
}

pub struct Cache(Handle<Cache>);

impl Schema for Cache {
    type Event = Occurrence;
    fn graph() -> &'static Graph {
        GRAPH.get().unwrap()
    }
    fn wrap(handle: Handle<Self>) -> Self {
        Self(handle)
    }
    fn to_occurrence(event: &Occurrence) -> Occurrence {
        event.clone()
    }
    fn from_occurrence(event: &Occurrence) -> Result<Occurrence, Error> {
        Ok(event.clone())
    }
}

struct NthId<const N: usize>(i64);

impl<const N: usize> ScopeId<Cache> for NthId<N> {}

impl<const N: usize> Id<Cache> for NthId<N> {
    const NAME: &'static str = IDS[N % IDS.len()];
    const INDEX: IdIx = IdIx(N);
    fn to_value(&self) -> IdValue<'_> {
        IdValue::Int(self.0)
    }
    fn from_value(value: &IdValue<'_>) -> Result<Self, Error> {
        Ok(Self(value.to_string().parse().unwrap()))
    }
}

/// Its value is the entry's ids.
#[derive(Clone)]
struct NthKey<const N: usize>(Shared<Vec<i64>>);

impl<const N: usize> std::fmt::Debug for NthKey<N> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl<const N: usize> Key for NthKey<N> {
    type Schema = Cache;
    type Ids = Vec<i64>;
    type Value = Vec<i64>;
    type Parts<'a> = Vec<IdValue<'a>>;
    type Contents = Vec<i64>;
    const NAME: &'static str = KEYS[N];
    const INDEX: KeyIx = KeyIx(N);
    fn to_parts(ids: &Vec<i64>) -> Vec<IdValue<'_>> {
        ids.iter().copied().map(IdValue::Int).collect()
    }
    fn from_parts(parts: &[IdValue<'_>]) -> Result<Vec<i64>, Error> {
        parts
            .iter()
            .map(|part| Ok(NthId::<0>::from_value(part)?.0))
            .collect()
    }
    fn storage() -> Storage<Vec<i64>> {
        Storage::encoded::<Self>()
    }
    fn index(value: Vec<i64>) -> (usize, Vec<i64>) {
        (0, value)
    }
    fn value(contents: &Vec<i64>) -> &Vec<i64> {
        contents
    }
    fn shared_of(accessor: &Self) -> &Shared<Vec<i64>> {
        &accessor.0
    }
    fn wrap(contents: Shared<Vec<i64>>) -> Self {
        Self(contents)
    }
}

/// What the providers have done, and what the fan-outs will say.
pub struct World {
    pub rng: fastrand::Rng,
    pub loads: Vec<(Entry, Vec<i64>)>,
    pub fanned: [Option<Vec<i64>>; IDS.len()],
}

type SharedWorld = Arc<Mutex<World>>;

fn load<const N: usize>(world: &SharedWorld, args: &Args) -> Result<Loaded<Vec<i64>>, BoxError> {
    let (ids, mut world) = (args.ids::<NthKey<N>>()?, world.lock().unwrap());
    let tagged = !Cache::graph().keys[N].tags.is_empty();
    // A refresh is no invalidation, so it must not change what older copies should be tagged with.
    let steady = Cache::graph().keys[N].policy.refresh_ahead.is_some();
    let mut rng = match steady {
        true => {
            fastrand::Rng::with_seed(ids.iter().fold(N as i64, |seed, id| seed * VALUES + id) as u64)
        }
        false => world.rng.fork(),
    };
    let tags: Vec<i64> = (0..VALUES).filter(|_| tagged && rng.bool()).collect();
    world.loads.push((
        Entry {
            key: N,
            ids: ids.clone(),
        },
        tags.clone(),
    ));
    Ok(Loaded::new(ids).tags(tags.into_iter().map(NthId::<TAG>)))
}

fn provide<const N: usize>(providers: &mut Providers<SharedWorld>, batch: bool) {
    providers.key::<NthKey<N>, _>(|world, args| async move { load::<N>(&world, &args) });
    if batch {
        providers.batch::<NthKey<N>, _>(|world, all| async move {
            all.iter()
                .map(|args| load::<N>(&world, args))
                .collect::<Result<Vec<_>, _>>()
        });
    }
}

fn fan_out<const N: usize>(providers: &mut Providers<SharedWorld>) {
    providers.fan_out::<Cache, NthId<N>, _>(|world, _| async move {
        let answer = world.lock().unwrap().fanned[N]
            .clone()
            .ok_or("planted failure")?;
        Ok(answer.into_iter().map(NthId).collect())
    });
}

impl Cache {
    pub fn builder(design: &Design, world: &SharedWorld) -> Builder<Self> {
        let mut providers = Providers::new(Arc::clone(world));
        for (at, key) in design.keys.iter().enumerate() {
            numbered!(at, provide::<N>(&mut providers, key.batch));
        }
        for id in 0..IDS.len() {
            numbered!(id, fan_out::<N>(&mut providers));
        }
        plumbing::builder(providers)
    }

    pub async fn read(&self, entry: &Entry, fresh: bool) -> Vec<i64> {
        numbered!(entry.key, {
            let read = self.0.get::<NthKey<N>>(&entry.ids);
            if fresh { read.fresh() } else { read }
                .await
                .unwrap()
                .0
                .to_vec()
        })
    }

    pub async fn read_many(&self, key: usize, entries: &[Entry]) -> Vec<Vec<i64>> {
        let ids = entries.iter().map(|entry| &entry.ids);
        numbered!(
            key,
            self.0
                .get_many::<NthKey<N>>(ids)
                .await
                .unwrap()
                .into_iter()
                .map(|key| key.0.to_vec())
                .collect()
        )
    }

    pub async fn apply(&self, design: &Design, change: &Change) -> Result<Receipt, Error> {
        match change {
            Change::Event(emitted) => self.0.emit(occurrence(design, emitted)).await,
            Change::Entry(entry) => numbered!(
                entry.key,
                self.0.get::<NthKey<N>>(&entry.ids).invalidate().await
            ),
            Change::Key(key) => numbered!(*key, self.0.flush_key::<NthKey<N>>().await),
            Change::Id(id, value) => numbered!(*id, self.0.flush(&NthId::<N>(*value)).await),
            Change::Everything => self.0.flush_all().await,
        }
    }
}

fn occurrence(design: &Design, emitted: &Emitted) -> Occurrence {
    let (event, mut built) = (
        &design.events[emitted.event],
        Occurrence::new(emitted.event),
    );
    for &id in event.ids.iter().chain(&event.ranges) {
        let (start, end) = (emitted.carried[id].start, emitted.carried[id].end);
        built = numbered!(
            id,
            match event.ranges.contains(&id) {
                true => built.with_range(&(NthId::<N>(start)..NthId(end))),
                false => built.with_id(&NthId::<N>(start)),
            }
        );
    }
    built
}
