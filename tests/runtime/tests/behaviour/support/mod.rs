//! The stores, the database behind the providers, and shorthands.

mod db;
mod providers;
mod values;
mod world;

use std::ops::Deref;

pub use std::time::Duration;

pub use cache_runtime::{Date, Error, Key, Read};
pub use tokio::time::sleep;

use tokio::task::JoinHandle;

pub use crate::cache::*;
pub use db::{Db, DbDown, OrgsWithApp, UsersWithApp};
pub use values::{Fragile, Member, Role, Secret, Slug, members};
pub use world::{Store, World, run};

/// Makes a test of each function for each store: `on!([memory, redis]: first, second);`
macro_rules! on {
    ($stores:tt: $($test:ident),+ $(,)?) => { $(on!(@module $test $stores);)+ };
    (@module $test:ident [$($store:ident),+]) => {
        mod $test {
            $(#[test]
            fn $store() {
                $crate::support::run($crate::support::Store::$store, super::$test);
            })+
        }
    };
}

pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
/// A TTL that a test on the real clock can wait out.
pub const BRIEF: Duration = Duration::from_millis(50);

/// Whether one of this test's warnings has all of `parts`.
pub fn warned(parts: &[&str]) -> bool {
    cache_harness::Logs.has_line(parts)
}

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn org(number: usize) -> OrgId {
    format!("org-{number}").into()
}

pub fn user(number: usize) -> UserId {
    format!("user-{number}").into()
}

pub fn day(month: i8, day: i8) -> DayId {
    Date::new(2027, month, day).unwrap().into()
}

pub fn org_changed(number: usize) -> events::OrgChanged {
    events::OrgChanged { org: org(number) }
}

/// A change to an item of the first org.
pub fn item_changed(item: i64) -> events::ItemChanged {
    events::ItemChanged {
        org: org(1),
        item: item.into(),
    }
}

/// Entries of the first org.
pub fn seats(numbers: impl IntoIterator<Item = i64>) -> Vec<(OrgId, SeatId)> {
    numbers
        .into_iter()
        .map(|seat| (org(1), seat.into()))
        .collect()
}

/// A key whose value is the version of the database that it was loaded from.
pub trait Versioned: Key<Schema = Cache> + Deref<Target = u64> {}
impl<K: Key<Schema = Cache> + Deref<Target = u64>> Versioned for K {}

pub async fn version<K: Versioned>(read: Read<'_, K>) -> u64 {
    *read.await.unwrap()
}

/// Polls `work` once, so that it has begun before the test goes on, and leaves the rest to a task.
pub async fn begin<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Begun<T> {
    Begun(cache_runtime_tests::begin(work))
}

pub async fn begin_read<K: Key<Schema = Cache>>(
    cache: &Cache,
    ids: K::Ids,
) -> Begun<Result<K, Error>> {
    let cache = cache.clone();
    begin(async move { cache.get::<K>(&ids).await }).await
}

pub async fn begin_emit(cache: &Cache, event: impl Into<Event>) -> Begun<()> {
    let (cache, event) = (cache.clone(), event.into());
    begin(async move { drop(cache.emit(event).await.unwrap()) }).await
}

pub struct Begun<T>(pub JoinHandle<T>);

impl<T> Begun<T> {
    pub async fn end(self) -> T {
        self.0.await.unwrap()
    }
}

impl<K: Versioned> Begun<Result<K, Error>> {
    pub async fn version(self) -> u64 {
        *self.end().await.unwrap()
    }
}

/// Runs `load`, and waits until what it cached is older than `age` by the store's clock too. That
/// may trail the loader's by as long as a request took.
pub async fn aged<T>(age: Duration, load: impl Future<Output = Result<T, Error>>) {
    let start = tokio::time::Instant::now();
    load.await.unwrap();
    sleep(age + start.elapsed() + ms(10)).await;
}

/// Waits on tokio's clock, so that it also moves a paused one.
pub async fn until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let polling = async {
        while !condition().await {
            sleep(ms(5)).await;
        }
    };
    let outcome = tokio::time::timeout(cache_harness::DEADLINE, polling).await;
    assert!(outcome.is_ok(), "gave up waiting for: {what}");
}
