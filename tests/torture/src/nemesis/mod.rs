//! A run: starts the servers and the workers, and does them harm until the time is up.

mod database;
mod deployment;
mod fleet;
mod links;
mod servers;

use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock};
use std::time::Duration;
use std::{io, iter, thread};

use cache_harness::eventually;
use fastrand::Rng;

use crate::history::{events_file, replay};
use crate::truth::Truth;
use crate::{Fault, FaultKind, History, Options, Span, Split, Time};
use deployment::Deployment;
use fleet::Fleet;

struct Nemesis<'a> {
    deployment: &'a Deployment,
    fleet: Fleet<'a>,
    truth: Truth,
    end: Time,
    /// Read to kill or freeze one worker, and written while no worker may be.
    lives: RwLock<()>,
    faults: Mutex<Vec<Fault>>,
    splits: Mutex<Vec<Split>>,
}

/// Makes a run with `program` as the workers, and records it in the empty directory `dir`.
///
/// # Panics
///
/// As the harness does, if a server or a worker ends by itself or does not recover from a fault.
pub fn run(options: &Options, program: &Path, dir: &Path) -> io::Result<History> {
    let deployment = Deployment::start(options.topology);
    let nemesis = Nemesis {
        deployment: &deployment,
        truth: Truth::open(dir)?,
        fleet: Fleet::start(&deployment, options, program, dir),
        end: Time::now() + Duration::from_secs(options.seconds.into()),
        lives: RwLock::default(),
        faults: Mutex::default(),
        splits: Mutex::default(),
    };
    thread::scope(|scope| {
        let (nemesis, mut rng) = (&nemesis, Rng::with_seed(options.seed));
        for worker in 0..fleet::WORKERS {
            let rng = rng.fork();
            scope.spawn(move || nemesis.harm_worker(worker, rng));
        }
        nemesis.harm_servers(rng);
    });
    // Recovery is automatic: each worker must find its server again, and deliver what it deferred.
    nemesis.fleet.reconnect();
    nemesis.await_writes();

    let mut history = History {
        dir: dir.to_owned(),
        events: Vec::new(),
        faults: lock(&nemesis.faults).clone(),
        splits: lock(&nemesis.splits).clone(),
    };
    for process in nemesis.fleet.stop() {
        let mut events = Vec::new();
        replay(&events_file(dir, process), |event| events.push(event))?;
        history.events.push((process, events));
    }
    Ok(history)
}

impl Nemesis<'_> {
    fn is_over(&self) -> bool {
        Time::now() >= self.end
    }

    fn inflict(&self, kind: FaultKind, worker: Option<u8>, fault: impl FnOnce()) {
        let start = Time::now();
        fault();
        let span = Span::since(start);
        lock(&self.faults).push(Fault { kind, worker, span });
    }

    /// Lets the workers get something done, however slow the machine is.
    fn await_writes(&self) {
        let writes = || self.truth.writes().expect("cannot read the rows");
        let enough = writes() + 60;
        eventually("the workers to write", || writes() >= enough);
    }
}

/// Deals every fault once before any comes again, so that even a short run has many kinds.
fn deal(deck: &[FaultKind], mut rng: Rng) -> impl Iterator<Item = FaultKind> {
    let shuffled = move || {
        let mut deck = deck.to_vec();
        rng.shuffle(&mut deck);
        deck
    };
    iter::repeat_with(shuffled).flatten()
}

fn pause(rng: &mut Rng, millis: Range<u64>) {
    thread::sleep(Duration::from_millis(rng.u64(millis)));
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
