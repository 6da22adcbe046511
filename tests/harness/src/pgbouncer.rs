//! PgBouncer in transaction mode.

use std::fs::{self, File};
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::process::{Signal, geteuid};

use crate::locate;
use crate::port::Port;
use crate::postgres::unprivileged_account;
use crate::process::Process;
use crate::wait::until_some;
use crate::watchdog::Scratch;

/// A real PgBouncer before one database. It gives each transaction the server connection that has
/// been idle longest, so a client that relies on its session fails as it would on a busy one.
#[derive(Debug)]
pub struct PgBouncer {
    // First, so that the process is gone before its directory and port are given up.
    _process: Process,
    _dir: Scratch,
    port: Port,
}

impl PgBouncer {
    /// Starts one for a URL from [`Postgres`](crate::Postgres), and waits until it is ready.
    #[track_caller]
    pub fn start(url: &str) -> Self {
        let (server, database) = url.rsplit_once('/').expect("no database in the URL");
        let (_, server_port) = server.rsplit_once(':').expect("no port in the URL");
        let program = locate::pgbouncer().unwrap_or_else(|message| panic!("{message}"));
        let (dir, account) = (
            Scratch::new(),
            geteuid().is_root().then(unprivileged_account),
        );
        let (settings, log) = (dir.path().join("pgbouncer.ini"), dir.path().join("log"));
        let (process, port) = until_some("a free port for PgBouncer", || {
            let port = Port::reserve();
            let text = format!(
                "[databases]\n\
                 pooled = host=127.0.0.1 port={server_port} dbname={database} user=postgres\n\
                 [pgbouncer]\n\
                 listen_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\nauth_type = any\n\
                 pool_mode = transaction\nserver_round_robin = 1\n\
                 ignore_startup_parameters = extra_float_digits\n",
                port.number()
            );
            fs::write(&settings, text).expect("cannot write PgBouncer's settings");
            let mut command = Command::new(&program);
            command.arg(&settings).env_clear().stdin(Stdio::null());
            command.stderr(File::create(&log).expect("cannot create a log"));
            if let Some((user, group)) = account {
                chown(dir.path(), Some(user), Some(group)).expect("cannot hand the folder over");
                command.uid(user).gid(group);
            }
            let mut process = Process::spawn(&mut command, Signal::KILL);
            let log = || fs::read_to_string(&log).unwrap_or_default();
            let is_up = process.logs_ready("PgBouncer", "process up", log);
            is_up.then_some((process, port))
        });
        Self {
            _process: process,
            _dir: dir,
            port,
        }
    }

    /// The URL of the database, through the pooler.
    pub fn url(&self) -> String {
        let port = self.port.number();
        format!("postgres://postgres@127.0.0.1:{port}/pooled")
    }
}
