//! A MariaDB server.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Signal, geteuid};

use crate::port::Port;
use crate::process::Process;
use crate::wait::until_some;
use crate::watchdog::Scratch;
use crate::{locate, lock};

/// Small files that are seldom synced, for a fast start.
const SETTINGS: &str = "--innodb-buffer-pool-size=64M --innodb-flush-log-at-trx-commit=0 \
    --innodb-flush-method=nosync --innodb-doublewrite=0 --innodb-file-per-table=0 \
    --innodb-use-native-aio=0";
const ON_MARIADB: &str = "--skip-name-resolve --innodb-log-file-size=16M --debug-no-sync";
const ON_MYSQL: &str = "--loose-mysqlx=OFF --sync-binlog=0";

/// A real MariaDB server with no durability. Its superuser, `root`, needs no password.
///
/// It is MySQL if `CACHEGRAPH_MYSQL_SERVER` is set.
#[derive(Debug)]
pub struct MariaDb {
    // First, so that the process is gone before its directory and port are given up.
    process: Mutex<Option<Process>>,
    dir: Scratch,
    port: Port,
    server: PathBuf,
    databases: AtomicU32,
    options: &'static str,
}

impl MariaDb {
    /// Creates a new data directory, starts a server on it and waits until it is ready.
    #[track_caller]
    pub fn start() -> Self {
        Self::start_with("")
    }

    /// The same with more options for the server, such as `--log-bin`.
    #[track_caller]
    pub fn start_with(options: &'static str) -> Self {
        let mut mariadb = Self {
            process: Mutex::new(None),
            dir: Scratch::new(),
            port: Port::reserve(),
            server: locate::mariadb_server().unwrap_or_else(|message| panic!("{message}")),
            databases: AtomicU32::new(0),
            options,
        };
        let status = if Self::is_mysql() {
            mariadb
                .spawn(&mariadb.server, "--initialize-insecure")
                .wait()
        } else {
            let options = "--auth-root-authentication-method=normal --skip-test-db";
            mariadb.spawn(&tool("mariadb-install-db"), options).wait()
        };
        assert!(status.success(), "cannot install:\n{}", mariadb.log());

        until_some("a free port for MariaDB", || {
            mariadb.port = Port::reserve();
            mariadb.try_serve().then_some(())
        });
        mariadb
    }

    /// Whether MySQL stands in for MariaDB.
    pub fn is_mysql() -> bool {
        locate::mysql_override().is_some()
    }

    /// The TCP port.
    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// Creates an empty database and returns its URL.
    #[track_caller]
    pub fn create_database(&self) -> String {
        let name = format!("test_{}", self.databases.fetch_add(1, Ordering::Relaxed));
        self.sql(&self.url_of("mysql"), &format!("CREATE DATABASE {name}"));
        self.url_of(&name)
    }

    /// Runs SQL in the database at `url`, and returns a line per row with `|` between columns.
    #[track_caller]
    pub fn sql(&self, url: &str, sql: &str) -> String {
        let database = url.rsplit('/').next().unwrap_or_default();
        let output = self
            .command(&tool("mariadb"))
            .args(["--batch", "--skip-column-names", "--user=root"])
            .args(["--default-character-set=utf8mb4", "--host=127.0.0.1"])
            .arg(format!("--port={}", self.port()))
            .args(["--database", database, "--execute", sql])
            .output()
            .expect("cannot run MariaDB's client");
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "`{sql}` failed: {error}");
        let rows = String::from_utf8_lossy(&output.stdout);
        rows.trim_end().replace('\t', "|")
    }

    /// Stops the server at once, closing its connections. Does nothing if already down.
    pub fn stop(&self) {
        *lock(&self.process) = None;
    }

    /// What the server has logged.
    pub fn log(&self) -> String {
        let log = fs::read(self.dir.path().join("log")).expect("cannot read the server's log");
        String::from_utf8_lossy(&log).into_owned()
    }

    /// Returns `false` if the port was taken, and panics on any other failure.
    #[track_caller]
    fn try_serve(&self) -> bool {
        let mut options = format!(
            "--bind-address=127.0.0.1 --port={} --socket=socket --max-connections=500 \
             --character-set-server=utf8mb4 {}",
            self.port(),
            self.options
        );
        if geteuid().is_root() {
            options.push_str(" --user=root");
        }
        let mut process = self.spawn(&self.server, &options);
        let serving = process.logs_ready("MariaDB", "ready for connections", || self.log());
        if serving {
            *lock(&self.process) = Some(process);
        }
        serving
    }

    #[track_caller]
    fn spawn(&self, program: &Path, options: &str) -> Process {
        let dir = self.dir.path();
        let log = File::create(dir.join("log")).expect("cannot create a log");
        let own = if Self::is_mysql() {
            ON_MYSQL
        } else {
            ON_MARIADB
        };
        let mut command = self.command(program);
        command
            .arg(format!("--datadir={}", dir.join("data").display()))
            .args(
                [SETTINGS, own, options]
                    .iter()
                    .flat_map(|all| all.split_whitespace()),
            )
            .stderr(log.try_clone().expect("cannot share the log"))
            .stdout(log);
        Process::spawn(&mut command, Signal::KILL)
    }

    fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        // A developer's option files and variables must not lead to their own server. A starting
        // server deletes the temporary tables it finds, so each needs its own `TMPDIR`.
        command
            .arg("--no-defaults")
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .env("TMPDIR", self.dir.path())
            .current_dir(self.dir.path())
            .stdin(Stdio::null());
        command
    }

    fn url_of(&self, database: &str) -> String {
        format!("mysql://root@127.0.0.1:{}/{database}", self.port())
    }
}

#[track_caller]
fn tool(name: &str) -> PathBuf {
    locate::mariadb_tool(name).unwrap_or_else(|message| panic!("{message}"))
}
