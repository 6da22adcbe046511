//! Faults of the PostgreSQL that has the log of invalidations, one at a time.

use std::iter;

use cache_harness::{Postgres, Proxy};
use fastrand::Rng;

use super::{Nemesis, deal, pause};
use crate::FaultKind::{self, *};

const DECK: [FaultKind; 7] = [
    LoseEndOfLog,
    RestartDatabase,
    RestartDatabase,
    EndSessions,
    LockLog,
    PruneLog,
    DropLog,
];
const LAST: &str = "(SELECT MAX(seq) FROM cache_invalidations)";

/// The workers have a role of their own, so that they can be kept out.
pub(super) fn start() -> Postgres {
    let postgres = Postgres::start();
    postgres.sql(&postgres.url(), "CREATE ROLE worker SUPERUSER LOGIN");
    postgres
}

pub(super) fn proxy(postgres: &Postgres) -> (Proxy, String) {
    let (proxy, url) = Proxy::before_postgres(postgres);
    (proxy, url.replace("postgres@", "worker@"))
}

impl Nemesis<'_> {
    pub(super) fn harm_database(&self, postgres: &Postgres, mut rng: Rng) {
        // The shortest run still has a fault that loses entries.
        for kind in iter::once(DECK[0]).chain(deal(&DECK, rng.fork())) {
            self.await_writes();
            // A worker that is refused its login does not start.
            let no_deaths = (kind == LoseEndOfLog).then(|| self.lives.write());
            self.inflict(kind, None, || strike(postgres, kind, &mut rng));
            drop(no_deaths);
            self.await_writes();
            pause(&mut rng, 500..2500);
            if self.is_over() {
                return;
            }
        }
    }
}

fn strike(postgres: &Postgres, kind: FaultKind, rng: &mut Rng) {
    let sql = |sql: &str| drop(postgres.sql(&postgres.url(), sql));
    // No worker may have been able to make the table again since it was dropped.
    let on_log = |statements: &str| {
        sql(&format!(
            "DO $$ BEGIN {statements}; EXCEPTION WHEN undefined_table OR deadlock_detected THEN NULL; END $$"
        ));
    };
    match kind {
        // As a failover to a replica that was behind does.
        LoseEndOfLog => {
            sql("ALTER ROLE worker NOLOGIN");
            postgres.restart();
            let lost = rng.u8(1..100);
            on_log(&format!(
                "DELETE FROM cache_invalidations WHERE seq > {LAST} - {lost}"
            ));
            sql("ALTER ROLE worker LOGIN");
        }
        RestartDatabase => {
            postgres.stop();
            pause(rng, 0..1500);
            postgres.restart();
        }
        EndSessions => {
            sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'worker'");
        }
        LockLog => on_log(&format!(
            "LOCK cache_invalidations; PERFORM pg_sleep({} / 1000.0)",
            rng.u16(100..1500)
        )),
        PruneLog => on_log(&format!(
            "DELETE FROM cache_invalidations WHERE seq > 0 AND seq < {LAST}"
        )),
        _ => on_log("DROP TABLE cache_invalidations"),
    }
}
