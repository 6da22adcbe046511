//! A PostgreSQL server.

use std::fs::{self, File};
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Signal, geteuid};

use crate::port::Port;
use crate::process::Process;
use crate::wait::until_some;
use crate::watchdog::Scratch;
use crate::{locate, lock};

/// A real PostgreSQL server. Its superuser, `postgres`, needs no password.
#[derive(Debug)]
pub struct Postgres {
    // First, so that the process is gone before its directory and port are given up.
    process: Mutex<Option<Process>>,
    dir: Scratch,
    port: Port,
    bin: PathBuf,
    /// The user and group to run as, since PostgreSQL refuses to run as root.
    account: Option<(u32, u32)>,
    databases: AtomicU32,
    durable: bool,
}

impl Postgres {
    /// Creates a new data directory, starts a server with no durability and waits until it is ready.
    #[track_caller]
    pub fn start() -> Self {
        Self::start_with(false)
    }

    /// The same with PostgreSQL's own settings, which sync every commit. For benchmarks.
    #[track_caller]
    pub fn start_durable() -> Self {
        Self::start_with(true)
    }

    #[track_caller]
    fn start_with(durable: bool) -> Self {
        let mut postgres = Self {
            process: Mutex::new(None),
            dir: Scratch::new(),
            port: Port::reserve(),
            bin: locate::postgres_bin().unwrap_or_else(|message| panic!("{message}")),
            account: geteuid().is_root().then(unprivileged_account),
            databases: AtomicU32::new(0),
            durable,
        };
        if let Some((user, group)) = postgres.account {
            chown(postgres.dir.path(), Some(user), Some(group))
                .expect("cannot hand the data directory over");
        }
        let options = "-D data -U postgres -A trust -E UTF8 --no-locale --no-sync";
        let status = postgres.spawn("initdb", options).wait();
        assert!(status.success(), "initdb failed:\n{}", postgres.log());

        until_some("a free port for PostgreSQL", || {
            postgres.port = Port::reserve();
            postgres.try_serve().then_some(())
        });
        postgres
    }

    /// The TCP port, which stays the same across restarts.
    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// The URL of the database `postgres`.
    pub fn url(&self) -> String {
        self.url_of("postgres")
    }

    /// Creates an empty database and returns its URL.
    #[track_caller]
    pub fn create_database(&self) -> String {
        let name = format!("test_{}", self.databases.fetch_add(1, Ordering::Relaxed));
        self.sql(&self.url(), &format!("CREATE DATABASE {name}"));
        self.url_of(&name)
    }

    /// Runs SQL in the database at `url`, and returns a line per row with `|` between columns.
    #[track_caller]
    pub fn sql(&self, url: &str, sql: &str) -> String {
        let output = self
            .command("psql")
            .args(["--no-psqlrc", "--quiet", "--no-align", "--tuples-only"])
            .args(["--dbname", url, "--command", sql])
            .output()
            .expect("cannot run psql");
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "`{sql}` failed: {error}");
        String::from_utf8_lossy(&output.stdout).trim_end().into()
    }

    /// Stops the server at once, closing its connections. Does nothing if already down.
    pub fn stop(&self) {
        *lock(&self.process) = None;
    }

    /// Stops the server if it runs, then starts it on the same port with its committed data.
    #[track_caller]
    pub fn restart(&self) {
        self.stop();
        crate::eventually("PostgreSQL's port to be free", || self.try_serve());
    }

    /// What the server has logged since it last started.
    pub fn log(&self) -> String {
        let log = fs::read(self.dir.path().join("log")).expect("cannot read the server's log");
        String::from_utf8_lossy(&log).into_owned()
    }

    /// Returns `false` if the port was taken, and panics on any other failure.
    #[track_caller]
    fn try_serve(&self) -> bool {
        let port = self.port();
        let mut options = format!("-D data -h 127.0.0.1 -p {port} -c unix_socket_directories=");
        if !self.durable {
            options.push_str(" -c fsync=off -c full_page_writes=off -c shared_buffers=32MB");
        }
        let mut process = self.spawn("postgres", &options);
        let serving =
            process.logs_ready("PostgreSQL", "ready to accept connections", || self.log());
        if serving {
            *lock(&self.process) = Some(process);
        }
        serving
    }

    #[track_caller]
    fn spawn(&self, program: &str, options: &str) -> Process {
        let log = File::create(self.dir.path().join("log")).expect("cannot create a log");
        let mut command = self.command(program);
        command
            .args(options.split(' '))
            .stderr(log.try_clone().expect("cannot share the log"))
            .stdout(log);
        // `SIGKILL` would leave shared memory behind, and backends, which lead their own groups.
        Process::spawn(&mut command, Signal::QUIT)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.bin.join(program));
        // A developer's `PG*` variables must not lead to their own server.
        command
            .env_clear()
            .env("LC_ALL", "C")
            .current_dir(self.dir.path())
            .stdin(Stdio::null());
        if let Some((user, group)) = self.account {
            command.uid(user).gid(group);
        }
        command
    }

    fn url_of(&self, database: &str) -> String {
        format!("postgres://postgres@127.0.0.1:{}/{database}", self.port())
    }
}

pub(crate) fn unprivileged_account() -> (u32, u32) {
    let id = |flag: &str, user: &str| -> Option<u32> {
        let output = Command::new("id").args([flag, user]).output().ok()?;
        String::from_utf8(output.stdout).ok()?.trim().parse().ok()
    };
    ["postgres", "nobody"]
        .into_iter()
        .find_map(|user| id("-u", user).zip(id("-g", user)))
        .expect("PostgreSQL cannot run as root, and there is no user `postgres` or `nobody`")
}
