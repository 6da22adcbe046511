//! Asking a server things directly, past any proxy, password or TLS.

use std::collections::BTreeMap;
use std::time::Duration;

use redis::{Connection, ConnectionAddr, FromRedisValue, IntoConnectionInfo, RedisResult};

use super::{ADMIN_PASSWORD, ADMIN_USER, Redis};

/// Bounds a question to a frozen server.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

impl Redis {
    /// A new connection with every permission, over the server's Unix socket.
    #[track_caller]
    pub fn connection(&self) -> Connection {
        match self.try_connection() {
            Ok(connection) => connection,
            Err(error) => panic!("cannot connect to Redis on {}: {error}", self.port()),
        }
    }

    /// Runs a command and converts its reply; panics on an error.
    #[track_caller]
    pub fn query<T: FromRedisValue>(&self, command: &[&str]) -> T {
        match self.try_query(command) {
            Ok(reply) => reply,
            Err(error) => panic!("{command:?} failed on port {}: {error}", self.port()),
        }
    }

    /// Runs a command for its effect; panics on an error.
    #[track_caller]
    pub fn run(&self, command: &[&str]) {
        self.query(command)
    }

    /// Runs a command that may fail.
    pub fn try_query<T: FromRedisValue>(&self, command: &[&str]) -> RedisResult<T> {
        redis::Cmd::new()
            .arg(command)
            .query(&mut self.try_connection()?)
    }

    /// One field of `INFO`, such as `run_id`, if the server reports it.
    #[track_caller]
    pub fn info(&self, field: &str) -> Option<String> {
        fields(&self.query::<String>(&["INFO"]))
            .find(|(name, _)| *name == field)
            .map(|(_, value)| value.to_owned())
    }

    /// How often each command has run, by lower-case name, with subcommands added together.
    ///
    /// Commands inside scripts count. So do the harness's own: an `auth` with each query.
    #[track_caller]
    pub fn command_counts(&self) -> BTreeMap<String, u64> {
        let stats: String = self.query(&["INFO", "commandstats"]);
        let mut counts = BTreeMap::new();
        for (name, value) in fields(&stats) {
            // `cmdstat_client|list:calls=2,usec=...`
            let name = name.trim_start_matches("cmdstat_");
            let name = name.split_once('|').map_or(name, |(command, _)| command);
            let calls = value
                .split(',')
                .find_map(|part| part.strip_prefix("calls=")?.parse::<u64>().ok());
            *counts.entry(name.to_owned()).or_default() += calls.expect("a count of calls");
        }
        counts
    }

    /// One of [`command_counts`](Self::command_counts), in either case; 0 if it never ran.
    #[track_caller]
    pub fn command_count(&self, name: &str) -> u64 {
        let counts = self.command_counts();
        counts.get(&name.to_lowercase()).copied().unwrap_or(0)
    }

    /// Starts the command counts again from zero.
    #[track_caller]
    pub fn reset_command_counts(&self) {
        self.run(&["CONFIG", "RESETSTAT"]);
    }

    fn try_connection(&self) -> RedisResult<Connection> {
        // No handshake: it would wait for a frozen server before the timeout could be set.
        let target = ConnectionAddr::Unix(self.socket())
            .into_connection_info()?
            .set_redis_settings(redis::RedisConnectionInfo::default().set_skip_set_lib_name());
        let mut connection = redis::Client::open(target)?.get_connection()?;
        connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
        connection.set_write_timeout(Some(REPLY_TIMEOUT))?;
        redis::cmd("AUTH")
            .arg(&[ADMIN_USER, ADMIN_PASSWORD])
            .exec(&mut connection)?;
        Ok(connection)
    }
}

fn fields(info: &str) -> impl Iterator<Item = (&str, &str)> {
    info.lines().filter_map(|line| line.split_once(':'))
}
