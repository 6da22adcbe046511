//! Random schemas, reads and emits on two processes: exactly the entries that the graph names are
//! loaded again, and no others. `SEED=n` runs one seed.

#[path = "../../../../../cache-cli/src/live/descriptor.rs"]
mod descriptor;
mod design;
mod model;
mod subject;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use cache_harness::{Cluster, DEADLINE, Redis};
use cache_runtime::testing::TestStore;
use cache_runtime::{Builder, RedisConfig};
use cache_schema::plumbing::{Source, check};
use fastrand::Rng;

use design::{Design, VALUES};
use model::{Change, Emitted, Entry, Model};
use subject::{Cache, GRAPH, World};

const STEPS: usize = 80;

#[tokio::test(start_paused = true)]
async fn in_memory_exactly_the_named_entries_reload() {
    let store = TestStore::new();
    run(0..150, Wait::UntilSettled, |builder| {
        builder.test_store(&store)
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn without_notices_exactly_the_named_entries_reload() {
    let store = TestStore::new();
    store.drop_notices(true);
    run(1000..1100, Wait::UntilSettled, |builder| {
        builder.test_store(&store)
    })
    .await;
}

#[tokio::test]
async fn on_redis_exactly_the_named_entries_reload() {
    let redis = Redis::start();
    run(2000..2030, Wait::No, |builder| {
        builder.redis(RedisConfig::from(redis.url()).timeout(DEADLINE))
    })
    .await;
}

#[tokio::test]
async fn on_a_cluster_exactly_the_named_entries_reload() {
    let cluster = Cluster::start();
    let config = RedisConfig::from(&cluster.urls()[0]).timeout(DEADLINE);
    run(3000..3020, Wait::No, |builder| {
        builder.redis(config.clone())
    })
    .await;
}

#[derive(Clone, Copy, PartialEq)]
enum Wait {
    /// So either process may read in any way. The clock is paused, so refreshes come due too.
    UntilSettled,
    /// So only the first process writes, and the second reads `.fresh()`.
    No,
}

async fn run(
    seeds: std::ops::Range<u64>,
    wait: Wait,
    store: impl Fn(Builder<Cache>) -> Builder<Cache>,
) {
    if let Ok(seed) = std::env::var("SEED") {
        run_seed(seed.parse().expect("SEED is a number"), wait, &store).await;
        return;
    }
    let (mut telling, mut refreshed) = (0, 0);
    for seed in seeds.clone() {
        let counts = run_seed(seed, wait, &store).await;
        telling += counts.0;
        refreshed += counts.1;
    }
    assert!(
        wait == Wait::No || refreshed > seeds.clone().count(),
        "only {refreshed} refreshes"
    );
    assert!(
        telling > 3 * seeds.count(),
        "only {telling} changes took some entries and left others"
    );
}

/// Counts the changes that took some entries and left others, and the refreshes.
async fn run_seed(
    seed: u64,
    wait: Wait,
    store: impl Fn(Builder<Cache>) -> Builder<Cache>,
) -> (usize, usize) {
    let mut rng = Rng::with_seed(seed);
    let design = Design::random(&mut rng);
    let toml = design.toml().unwrap();
    let checked = check(&Source::new("cache.toml", &toml));
    let schema = checked
        .schema()
        .unwrap_or_else(|| panic!("{toml}\n{:#?}", checked.diagnostics()));
    GRAPH.set(Some(descriptor::describe(schema)));

    let world = Arc::new(Mutex::new(World {
        rng: rng.fork(),
        loads: Vec::new(),
        fanned: Default::default(),
    }));
    let start = || {
        store(Cache::builder(&design, &world))
            .namespace(format!("seed{seed}"))
            .build()
    };
    let caches = [start().await.unwrap(), start().await.unwrap()];
    let (mut model, mut history, mut telling) = (Model::new(&design), Vec::new(), 0);
    for step in 0..STEPS {
        if step == STEPS / 2 && wait == Wait::UntilSettled {
            tokio::time::sleep(Duration::from_secs(13 * 3600)).await;
            model.age();
        }
        let process = rng.usize(..2);
        if rng.u8(..4) == 0 {
            let change = random_change(&mut rng, &design);
            if let Change::Event(emitted) = &change {
                world.lock().unwrap().fanned = emitted.fanned.clone();
            }
            let writer = if wait == Wait::No { 0 } else { process };
            let receipt = caches[writer].apply(&design, &change).await.unwrap();
            if wait == Wait::UntilSettled {
                receipt.settled().await;
            }
            let (taken, left) = model.apply(&change);
            telling += usize::from(taken > 0 && left > 0);
            history.push(change);
            continue;
        }

        let key = rng.usize(..design.keys.len());
        let entries: Vec<Entry> = (0..rng.usize(1..12))
            .map(|_| random_entry(&mut rng, &design, key))
            .collect();
        let fresh = wait == Wait::No && process == 1 || rng.u8(..4) == 0;
        let mut values = Vec::new();
        if !fresh && rng.bool() {
            values = caches[process].read_many(key, &entries).await;
        }
        for entry in &entries[values.len()..] {
            values.push(caches[process].read(entry, fresh).await);
        }
        assert!(
            values.iter().eq(entries.iter().map(|entry| &entry.ids)),
            "seed {seed}: {values:?} for {entries:?}"
        );

        if wait == Wait::UntilSettled {
            // The paused clock moves only when the refreshes have ended.
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let mut expected = Vec::new();
        entries
            .iter()
            .for_each(|entry| model.read(process, entry, &mut expected));
        let loads = std::mem::take(&mut world.lock().unwrap().loads);
        let mut loaded: Vec<Entry> = loads.iter().map(|(entry, _)| entry.clone()).collect();
        model.tags.extend(loads);
        expected.sort();
        loaded.sort();
        assert_eq!(
            loaded, expected,
            "seed {seed}, process {process}\n{toml}\nafter {history:?}"
        );
    }
    (telling, model.refreshed)
}

fn random_entry(rng: &mut Rng, design: &Design, key: usize) -> Entry {
    Entry {
        key,
        ids: design.keys[key]
            .ids
            .iter()
            .map(|_| rng.i64(0..VALUES))
            .collect(),
    }
}

fn random_change(rng: &mut Rng, design: &Design) -> Change {
    let (key, event) = (
        rng.usize(..design.keys.len()),
        rng.usize(..design.events.len()),
    );
    match rng.u8(..20) {
        0 | 1 => Change::Entry(random_entry(rng, design, key)),
        2 => Change::Key(key),
        3 => Change::Id(rng.usize(..2), rng.i64(0..VALUES)),
        4 if rng.bool() => Change::Everything,
        _ => {
            let carried = std::array::from_fn(|id| {
                let start = rng.i64(0..VALUES);
                start
                    ..start
                        + if design.events[event].ranges.contains(&id) {
                            rng.i64(0..3)
                        } else {
                            1
                        }
            });
            let fanned = std::array::from_fn(|_| {
                (rng.u8(..6) > 0).then(|| (0..VALUES).filter(|_| rng.bool()).collect())
            });
            Change::Event(Emitted {
                event,
                carried,
                fanned,
            })
        }
    }
}
