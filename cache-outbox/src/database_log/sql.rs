//! The log's statements. Each text is a whole transaction with nothing prepared, so it passes a
//! pooler, and a client that stalls holds no lock.

use std::time::Duration;

use crate::Dialect;
use crate::db::{millis, quote, set_local};

pub(super) const TABLE: &str = "cache_invalidations";
/// The entry that starts a log.
pub(super) const NO_CHANGES: &str = "";

/// One namespace's rows. Entries count from 1, and the row 0 is the lock of those who append.
/// The row -1 has the table of modes.
#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    pub dialect: Dialect,
    pub namespace: &'a str,
    pub timeout: Duration,
}

impl Table<'_> {
    pub fn create(self) -> String {
        let (text, options) = match self.dialect {
            Dialect::MySql => (
                "LONGTEXT",
                " ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin",
            ),
            _ => ("TEXT", ""),
        };
        format!(
            "CREATE TABLE IF NOT EXISTS {TABLE} (namespace VARCHAR(128) NOT NULL, seq BIGINT NOT NULL,
             mark BIGINT NOT NULL, entry {text} NOT NULL, PRIMARY KEY (namespace, seq)){options}"
        )
    }

    /// Numbers are given out under a lock that lasts until the commit, so they appear in order and
    /// with no gap. It also deletes the entries before `prune`.
    pub fn append(self, entry: &str, prune: Option<i64>) -> String {
        let (dialect, limit) = (self.dialect, self.limit_on_locks());
        let (begin, commit) = match dialect {
            Dialect::Postgres => ("SET TRANSACTION ISOLATION LEVEL READ COMMITTED;", ""),
            Dialect::MySql => (
                "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN;",
                "COMMIT",
            ),
            Dialect::Sqlite => ("BEGIN IMMEDIATE;", "COMMIT"),
        };
        let [namespace, entry] = [self.namespace, entry].map(|text| quote::text(dialect, text));
        // The tail of a UUID is from the system's generator.
        let mark = uuid::Uuid::now_v7().as_u64_pair().1 >> 1;
        let (or_else, rows) = (dialect.on_conflict("namespace, seq"), self.rows());
        let insert = format!("INSERT INTO {TABLE} (namespace, seq, mark, entry)");
        let prune = prune.map(|end| format!("DELETE FROM {rows} AND seq > 0 AND seq < {end};"));
        format!(
            "{begin} {limit} {insert} VALUES ({namespace}, 0, 0, '') {or_else} mark = 0;
             {insert} SELECT {namespace}, MAX(seq) + 1, {mark}, {entry} FROM {rows}; {} {commit}",
            prune.unwrap_or_default()
        )
    }

    /// The entry `from` without its text, and up to `page` after it.
    pub fn since(self, from: i64, page: usize, is_new_connection: bool) -> String {
        // So a long lock on the table costs one backend, and the usual poll is one statement.
        let limit = match is_new_connection {
            true => self.limit_on_locks(),
            false => String::new(),
        };
        let entry = format!("CASE WHEN seq = {from} THEN '' ELSE entry END");
        let (select, count) = (self.select(&entry), page + 1);
        format!("{limit}{select} AND seq >= {from} ORDER BY seq LIMIT {count}")
    }

    /// The last entry, without its text.
    pub fn last(self) -> String {
        let (limit, select) = (self.limit_on_locks(), self.select("''"));
        format!("{limit}{select} AND seq > 0 ORDER BY seq DESC LIMIT 1")
    }

    pub fn modes(self) -> String {
        let (limit, rows) = (self.limit_on_locks(), self.rows());
        format!("{limit}SELECT entry FROM {rows} AND seq = -1")
    }

    pub fn replace_modes(self, old: &str, new: &str) -> String {
        let (dialect, limit) = (self.dialect, self.limit_on_locks());
        let [namespace, old, new] = [self.namespace, old, new].map(|it| quote::text(dialect, it));
        let or_else = dialect.on_conflict("namespace, seq");
        format!(
            "{limit} INSERT INTO {TABLE} (namespace, seq, mark, entry) VALUES ({namespace}, -1, 0, '') {or_else} mark = 0;
             UPDATE {TABLE} SET entry = {new} WHERE namespace = {namespace} AND seq = -1 AND entry = {old}"
        )
    }

    /// Each row also tells which server has answered, and whether that is known to be a replica.
    fn select(self, entry: &str) -> String {
        let (server, is_replica) = match self.dialect {
            Dialect::Postgres => (
                "EXTRACT(EPOCH FROM pg_postmaster_start_time())::text",
                "pg_is_in_recovery()",
            ),
            Dialect::MySql => ("CONCAT_WS(' ', @@hostname, @@port, @@server_id)", "1 = 0"),
            Dialect::Sqlite => ("''", "1 = 0"),
        };
        let (is_replica, rows) = (self.dialect.flag(is_replica), self.rows());
        format!("SELECT seq, mark, {entry}, {server}, {is_replica} FROM {rows}")
    }

    fn rows(self) -> String {
        let namespace = quote::text(self.dialect, self.namespace);
        format!("{TABLE} WHERE namespace = {namespace}")
    }

    /// A backend of PostgreSQL that waits for a lock outlives its client, so each try would leave one.
    fn limit_on_locks(self) -> String {
        match self.dialect {
            Dialect::Postgres => set_local([("lock_timeout", &*millis(self.timeout).to_string())]),
            _ => String::new(),
        }
    }
}
