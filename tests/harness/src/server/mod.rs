//! One Redis server: starting it, stopping it, and where to find it.

mod builder;
mod query;
mod replication;

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use rustix::process::Signal;

pub use builder::RedisBuilder;
pub(crate) use builder::{ADMIN_PASSWORD, ADMIN_USER, Role};

use crate::port::{Port, loopback};
use crate::process::Process;
use crate::wait::until_some;
use crate::watchdog::Scratch;
use crate::{Tls, locate, lock};

/// How often to try again when another program takes the port first.
const PORT_ATTEMPTS: usize = 5;

/// How many lines of its log a server prints when a test fails.
const LOG_TAIL: usize = 12;

/// A real Redis server. It saves nothing unless asked to [`snapshot`](Self::snapshot).
#[derive(Debug)]
pub struct Redis {
    // First, so that the process is gone before its directory and port are given up.
    process: Mutex<Option<Process>>,
    dir: Scratch,
    port: Port,
    options: RedisBuilder,
    role: Role,
}

impl Redis {
    /// Starts a server with no password, and waits until it answers.
    #[track_caller]
    pub fn start() -> Self {
        Self::builder().start()
    }

    /// Options for a server.
    pub fn builder() -> RedisBuilder {
        RedisBuilder::default()
    }

    #[track_caller]
    fn launch(options: &RedisBuilder, role: Role) -> Self {
        let mut attempt = 1;
        loop {
            let redis = Self {
                process: Mutex::new(None),
                dir: Scratch::new(),
                port: Port::reserve(),
                options: options.clone(),
                role,
            };
            let config = options.render(redis.port(), role);
            fs::write(redis.file("redis.conf"), config).expect("cannot write redis.conf");
            if redis.try_spawn() {
                return redis;
            }
            assert!(attempt < PORT_ATTEMPTS, "no free port:\n{}", redis.log());
            attempt += 1;
        }
    }

    /// Returns `false` if the port was taken, and panics on any other failure.
    #[track_caller]
    fn try_spawn(&self) -> bool {
        let binary = locate::redis_server().unwrap_or_else(|message| panic!("{message}"));
        let log = File::create(self.file("log")).expect("cannot create the server's log");
        let mut command = Command::new(&binary);
        command
            .arg(self.file("redis.conf"))
            .args((self.role == Role::Sentinel).then_some("--sentinel"))
            .current_dir(self.dir())
            .stdin(Stdio::null())
            .stderr(log.try_clone().expect("cannot share the server's log"))
            .stdout(log);
        let mut process = Process::spawn(&mut command, Signal::KILL);

        // Asked over the Unix socket, so whoever answers is this server.
        let exit = until_some("Redis to start", || match process.status() {
            Some(status) => Some(Some(status)),
            None => self.try_query::<()>(&["PING"]).ok().map(|()| None),
        });
        let Some(status) = exit else {
            *lock(&self.process) = Some(process);
            return true;
        };
        let log = self.log();
        assert!(
            log.contains("already in use"),
            "{} failed to start ({status}):\n{log}",
            binary.display()
        );
        false
    }

    /// The TCP port, which stays the same across restarts.
    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// `127.0.0.1` and the port.
    pub fn addr(&self) -> SocketAddr {
        loopback(self.port())
    }

    /// `redis://127.0.0.1:PORT`, with the password if there is one, and `rediss` under TLS.
    pub fn url(&self) -> String {
        self.options.url(self.port())
    }

    /// Like [`url`](Self::url), with these credentials.
    pub fn url_as(&self, user: &str, password: &str) -> String {
        self.options.url_as(self.port(), Some((user, password)))
    }

    /// The certificates, if the server uses TLS.
    pub fn tls(&self) -> Option<&Tls> {
        self.options.tls.as_ref()
    }

    /// The server's working directory, where its snapshot goes.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// The server's Unix socket, which is without TLS.
    pub fn socket(&self) -> PathBuf {
        self.file("admin.sock")
    }

    /// What the server has logged since it last started.
    pub fn log(&self) -> String {
        let log = fs::read(self.file("log")).expect("cannot read the server's log");
        String::from_utf8_lossy(&log).into_owned()
    }

    /// Whether the process exists, frozen or not.
    pub fn is_running(&self) -> bool {
        lock(&self.process)
            .as_mut()
            .is_some_and(|process| process.status().is_none())
    }

    /// Shuts down in good order (`SIGTERM`), without saving. Does nothing if already down.
    #[track_caller]
    pub fn stop(&self) {
        if let Some(mut process) = lock(&self.process).take() {
            process.signal(Signal::TERM);
            process.thaw();
            process.wait();
        }
    }

    /// Crashes the server (`SIGKILL`). Does nothing if already down.
    pub fn kill(&self) {
        *lock(&self.process) = None;
    }

    /// Kills the server if it runs, then starts it on the same port from its last snapshot.
    #[track_caller]
    pub fn restart(&self) {
        self.kill();
        crate::eventually("the server's port to be free", || self.try_spawn());
    }

    /// Saves the data that a [`restart`](Self::restart) will come back with.
    #[track_caller]
    pub fn snapshot(&self) {
        self.run(&["SAVE"]);
    }

    /// Suspends the server (`SIGSTOP`): connections are accepted and stay open, unanswered.
    #[track_caller]
    pub fn freeze(&self) {
        let mut process = lock(&self.process);
        process.as_mut().expect("Redis is not running").freeze();
    }

    /// Resumes the server (`SIGCONT`).
    #[track_caller]
    pub fn thaw(&self) {
        let process = lock(&self.process);
        process.as_ref().expect("Redis is not running").thaw();
    }

    pub(crate) fn options(&self) -> &RedisBuilder {
        &self.options
    }

    fn file(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }
}

/// A failed test shows why its servers did what they did.
impl Drop for Redis {
    fn drop(&mut self) {
        if std::thread::panicking()
            && let Ok(log) = fs::read_to_string(self.file("log"))
        {
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_TAIL)..].join("\n");
            eprintln!("--- end of the log of Redis on {}\n{tail}", self.port());
        }
    }
}
