//! Faults of Redis, one at a time.

use std::{fs, iter, thread};

use cache_harness::{Cluster, Links, Redis, Sentinel, eventually};
use fastrand::Rng;

use super::deployment::Deployment;
use super::fleet::WORKERS;
use super::{Nemesis, deal, lock, pause};
use crate::FaultKind::{self, *};
use crate::{Span, Split, Time};

impl Nemesis<'_> {
    pub(super) fn harm_servers(&self, mut rng: Rng) {
        let deck: &[FaultKind] = match self.deployment {
            Deployment::Standalone(_) => &[
                RestartFromSnapshot,
                RestartEmpty,
                RestartEverything,
                FreezeRedis,
            ],
            Deployment::Sentinel(_) => &[
                PromoteLaggingReplica,
                CrashPrimaryOfLaggingReplica,
                CrashPrimary,
                Failover,
                RestartFromSnapshot,
                SplitBrain,
            ],
            Deployment::Cluster(_) => &[
                PromoteLaggingReplica,
                CrashPrimaryOfLaggingReplica,
                CrashPrimary,
                Failover,
                RestartFromSnapshot,
                MigrateSlot,
                MigrateSlot,
            ],
            Deployment::Postgres(postgres) => return self.harm_database(postgres, rng),
        };
        // The shortest run still has a fault that brings deleted guards back.
        for kind in iter::once(deck[0]).chain(deal(deck, rng.fork())) {
            self.await_writes();
            match self.deployment {
                Deployment::Standalone(redis) => self.harm_server(redis, kind, &mut rng),
                Deployment::Sentinel(group) => self.harm_group(group, kind, &mut rng),
                Deployment::Cluster(cluster) => self.harm_cluster(cluster, kind, &mut rng),
                Deployment::Postgres(_) => unreachable!("it has faults of its own"),
            }
            // Left alone at first, since an eviction could remove the evidence.
            self.await_writes();
            for _ in 0..3 {
                self.inflict(Evict, None, || self.evict(&mut rng));
                pause(&mut rng, 100..900);
            }
            self.inflict(FillTrackingTable, None, || {
                self.limit_tracking_table("20");
                pause(&mut rng, 300..1500);
                self.limit_tracking_table("1000000");
            });
            if self.is_over() {
                return;
            }
        }
    }

    /// Past its limit, Redis forgets tracked keys at random and pushes for each.
    fn limit_tracking_table(&self, keys: &str) {
        for primary in self.deployment.primaries() {
            primary.run(&["CONFIG", "SET", "tracking-table-max-keys", keys]);
        }
    }

    /// Any key may go, as under `allkeys-random`.
    fn evict(&self, rng: &mut Rng) {
        for primary in self.deployment.primaries() {
            for key in (0..rng.u8(1..12)).filter_map(|_| random_key(primary)) {
                // Refused if the node has just lost the slot.
                let _ = primary.try_query::<()>(&["DEL", &key]);
            }
        }
    }

    fn harm_server(&self, redis: &Redis, kind: FaultKind, rng: &mut Rng) {
        match kind {
            FreezeRedis => self.inflict(kind, None, || {
                redis.freeze();
                pause(rng, 100..2000);
                redis.thaw();
            }),
            RestartEmpty => self.inflict(kind, None, || {
                redis.kill();
                fs::remove_file(redis.dir().join("dump.rdb")).ok();
                pause(rng, 0..1500);
                redis.restart();
            }),
            // No process is left to remember the old server.
            RestartEverything => {
                let _all = self.lives.write();
                self.restart_from_snapshot(redis, kind, || {
                    (0..WORKERS).for_each(|worker| self.fleet.kill(worker));
                    redis.restart();
                    (0..WORKERS).for_each(|worker| _ = self.fleet.spawn(worker));
                });
            }
            _ => self.restart_from_snapshot(redis, kind, || redis.restart()),
        }
    }

    fn harm_group(&self, group: &Sentinel, kind: FaultKind, rng: &mut Rng) {
        let (primary, replica) = (group.primary(), group.replicas()[0]);
        match kind {
            RestartFromSnapshot => self.restart_from_snapshot(primary, kind, || primary.restart()),
            CrashPrimary | CrashPrimaryOfLaggingReplica => {
                self.lag(replica, kind);
                self.inflict(kind, None, || _ = group.kill_primary());
            }
            // Half the workers hear nothing from the sentinels, and so stay with the old primary.
            SplitBrain => self.split(replica, kind, || {
                let of = |worker| {
                    let sentinels = group.sentinels().iter();
                    sentinels.map(move |sentinel| self.fleet.proxy(worker).only(sentinel))
                };
                let links: Vec<_> = (0..WORKERS / 2).flat_map(of).collect();
                links.iter().for_each(|link| link.stall(Links::All));
                let successor = group.failover();
                self.await_writes();
                primary.demote(successor);
                links.iter().for_each(|link| link.restore(Links::All));
            }),
            _ => self.split(replica, kind, || {
                let successor = group.failover();
                pause(rng, 0..300);
                primary.demote(successor);
            }),
        }
        group.revive();
    }

    fn harm_cluster(&self, cluster: &Cluster, kind: FaultKind, rng: &mut Rng) {
        let mut primaries = cluster.primaries();
        rng.shuffle(&mut primaries);
        primaries.sort_by_cached_key(|primary| random_key(primary).is_none());
        let (primary, replica) = (primaries[0], cluster.replica_of(primaries[0]));
        match kind {
            MigrateSlot => self.inflict(kind, None, || {
                let key = random_key(primary).expect("no primary holds a key");
                let migration = cluster.begin_migration(cluster.slot(key), primaries[1]);
                for _ in 0..8 {
                    migration.move_keys(rng.usize(1..20));
                    pause(rng, 20..200);
                }
                migration.finish();
            }),
            RestartFromSnapshot => {
                self.restart_from_snapshot(primary, kind, || cluster.restart(primary));
            }
            CrashPrimary | CrashPrimaryOfLaggingReplica => {
                self.lag(replica, kind);
                self.inflict(kind, None, || _ = cluster.kill_primary(primary));
                primary.restart();
            }
            // The old primary stops taking writes first, so this excuses nothing.
            Failover => self.inflict(kind, None, || _ = cluster.failover(primary)),
            _ => self.split(replica, kind, || _ = cluster.takeover(primary)),
        }
        cluster.settle();
    }

    fn restart_from_snapshot(&self, redis: &Redis, kind: FaultKind, restart: impl FnOnce()) {
        redis.snapshot();
        self.await_writes();
        self.inflict(kind, None, restart);
    }

    /// Has `replica` miss some writes, if the fault calls for that.
    fn lag(&self, replica: &Redis, kind: FaultKind) {
        if matches!(kind, CrashPrimaryOfLaggingReplica | PromoteLaggingReplica) {
            replica.cut_off();
            self.await_writes();
        }
    }

    /// Runs `promote`, which makes `replica` a primary beside a live one and then demotes that.
    fn split(&self, replica: &Redis, kind: FaultKind, promote: impl FnOnce() + Send) {
        // A losing process that died before it had reconnected would leave `ttl` as the only bound.
        let _all = self.lives.write();
        self.lag(replica, kind);
        let mut start = Time::now();
        self.inflict(kind, None, || {
            thread::scope(|scope| {
                scope.spawn(promote);
                eventually("the replica to be promoted", || {
                    let (asked, promoted) = (Time::now(), has_been_promoted(replica));
                    if promoted == Some(false) {
                        start = asked;
                    }
                    promoted == Some(true)
                });
            });
        });
        self.fleet.reconnect();
        lock(&self.splits).push(Split(Span::since(start)));
    }
}

/// `None` if it hangs up, as it does on all its clients when a sentinel promotes it.
fn has_been_promoted(replica: &Redis) -> Option<bool> {
    let info: String = replica.try_query(&["INFO", "replication"]).ok()?;
    Some(info.contains("role:master"))
}

fn random_key(redis: &Redis) -> Option<String> {
    redis.try_query(&["RANDOMKEY"]).ok()?
}
