//! The worker processes, each behind its own proxy.

use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use cache_harness::{Child, Proxy};

use super::deployment::Deployment;
use super::lock;
use crate::worker::{self, Orders};
use crate::{Mode, Options, Process, Topology};

pub(super) const WORKERS: u8 = 4;
/// The workers of [`Mode::Mixed`] that poll.
const TRACKING_OFF: u8 = 1;
const PUSHES_DROPPED: u8 = 3;

pub(super) struct Fleet<'a> {
    options: &'a Options,
    program: &'a Path,
    dir: &'a Path,
    seats: Vec<Seat>,
}

struct Seat {
    proxy: Proxy,
    url: String,
    /// Each process that has had the seat. Only the last may be running.
    lives: Mutex<Vec<Arc<Child>>>,
}

impl<'a> Fleet<'a> {
    pub fn start(
        deployment: &Deployment,
        options: &'a Options,
        program: &'a Path,
        dir: &'a Path,
    ) -> Self {
        let seat = |_| {
            let ((proxy, url), lives) = (deployment.proxy(), Mutex::default());
            Seat { proxy, url, lives }
        };
        let fleet = Self {
            options,
            program,
            dir,
            seats: (0..WORKERS).map(seat).collect(),
        };
        for worker in 0..WORKERS {
            let drops_pushes = fleet.mode() == Mode::Mixed && worker == PUSHES_DROPPED;
            fleet.proxy(worker).drop_pushes(drops_pushes);
            let tracks = fleet.wants_tracking(worker) && !drops_pushes;
            assert_eq!(fleet.spawn(worker), tracks, "the mode of worker {worker}");
        }
        fleet
    }

    pub fn proxy(&self, worker: u8) -> &Proxy {
        &self.seats[usize::from(worker)].proxy
    }

    pub fn child(&self, worker: u8) -> Arc<Child> {
        let lives = lock(&self.seats[usize::from(worker)].lives);
        Arc::clone(lives.last().expect("every worker has been started"))
    }

    /// A log tells every process of each change, as tracking does.
    fn mode(&self) -> Mode {
        match self.options.topology {
            Topology::Postgres => Mode::Tracking,
            _ => self.options.mode,
        }
    }

    fn wants_tracking(&self, worker: u8) -> bool {
        let mode = self.mode();
        mode == Mode::Tracking || mode == Mode::Mixed && worker != TRACKING_OFF
    }

    /// Tells whether the worker has started with tracking.
    pub fn spawn(&self, worker: u8) -> bool {
        let seat = &self.seats[usize::from(worker)];
        let mut lives = lock(&seat.lives);
        let life = lives.len() as u32;
        let orders = Orders {
            dir: self.dir.to_owned(),
            process: Process { worker, life },
            topology: self.options.topology,
            url: seat.url.clone(),
            seed: self.options.seed ^ (u64::from(worker + 1) << 56) ^ (u64::from(life) << 32),
            burst: self.options.burst,
            trust_failover: self.options.trust_failover,
            tracking: self.wants_tracking(worker),
            profile: self.options.profile,
        };
        let orders = serde_json::to_string(&orders).expect("the directory's name is not UTF-8");
        let program = match &self.options.beside {
            Some(other) if worker % 2 == 1 => other,
            _ => self.program,
        };
        let child = Child::spawn(Command::new(program).args([worker::COMMAND, &orders]));
        let is_tracking = child.read_line() == worker::TRACKING;
        lives.push(Arc::new(child));
        is_tracking
    }

    pub fn kill(&self, worker: u8) {
        let child = self.child(worker);
        assert!(child.is_running(), "worker {worker} has ended by itself");
        child.kill();
    }

    /// Waits until every worker has reached the present primaries.
    pub fn reconnect(&self) {
        (self.children()).for_each(|child| child.send(worker::RECONNECT));
        self.children().for_each(|child| drop(child.read_line()));
    }

    /// Ends the workers in good order, and gives every process that there has been.
    pub fn stop(&self) -> Vec<Process> {
        self.children().for_each(|child| child.close_stdin());
        for status in self.children().map(|child| child.wait()) {
            assert!(status.success(), "a worker failed: {status}");
        }
        let lives = |(worker, seat): (u8, &Seat)| {
            (0..lock(&seat.lives).len() as u32).map(move |life| Process { worker, life })
        };
        (0..).zip(&self.seats).flat_map(lives).collect()
    }

    fn children(&self) -> impl Iterator<Item = Arc<Child>> {
        (0..WORKERS).map(|worker| self.child(worker))
    }
}
