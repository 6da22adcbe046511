//! Faults of one worker and its links. Each worker has its own, so they overlap with all others.

use std::time::Duration;

use cache_harness::Links;
use fastrand::Rng;

use super::{Nemesis, deal, pause};
use crate::FaultKind::{self, *};

const DECK: [FaultKind; 12] = [
    DropNotices,
    DropNotices,
    StallNotices,
    Delay,
    Stall,
    Cut,
    Block,
    Swallow,
    Silence,
    FreezeWorker,
    KillWorker,
    KillBlockedWorker,
];

impl Nemesis<'_> {
    pub(super) fn harm_worker(&self, worker: u8, mut rng: Rng) {
        // One worker is spared, so that a read which hangs lives to be recorded.
        let spared = |kind: &_| worker == 0 && matches!(kind, KillWorker | KillBlockedWorker);
        let has_redis = !self.deployment.nodes().is_empty();
        let applies = |kind: &_| has_redis || !matches!(kind, DropNotices | StallNotices);
        for kind in deal(&DECK, rng.fork()).filter(|kind| applies(kind) && !spared(kind)) {
            pause(&mut rng, 300..3000);
            if self.is_over() {
                return;
            }
            let of_process = matches!(kind, FreezeWorker | KillWorker | KillBlockedWorker);
            let _permit = of_process.then(|| self.lives.read());
            self.inflict(kind, Some(worker), || self.strike(worker, kind, &mut rng));
        }
    }

    fn strike(&self, worker: u8, kind: FaultKind, rng: &mut Rng) {
        let (whole, nodes) = (self.fleet.proxy(worker), self.deployment.nodes());
        let proxy = match rng.u8(..4) {
            0 if !nodes.is_empty() => whole.only(&nodes[rng.usize(..nodes.len())]),
            _ => whole.clone(),
        };
        let links = [Links::All, Links::Commands][rng.usize(..2)];
        match kind {
            Cut => return proxy.cut(links),
            Silence => return proxy.swallow_existing(links),
            DropNotices => whole.drop_messages(),
            StallNotices => whole.stall(Links::Subscriptions),
            Delay => proxy.delay(links, Duration::from_millis(rng.u64(1..40))),
            Stall => proxy.stall(links),
            Block => proxy.block(links),
            Swallow => proxy.swallow(links),
            KillBlockedWorker => whole.block(Links::All),
            FreezeWorker => self.fleet.child(worker).freeze(),
            _ => {}
        }
        match kind {
            KillWorker => {}
            DropNotices => pause(rng, 1000..3000),
            _ => pause(rng, 100..2000),
        }
        match kind {
            FreezeWorker => self.fleet.child(worker).thaw(),
            KillWorker | KillBlockedWorker => {
                self.fleet.kill(worker);
                self.fleet.spawn(worker);
            }
            _ => {}
        }
        whole.restore(Links::All);
    }
}
