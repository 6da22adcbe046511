//! A process that cannot outlive the test.

use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitStatus};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use crate::wait::until_some;
use crate::watchdog::Watchdog;

/// Leads a process group of its own, so that signals also reach whatever it forks.
#[derive(Debug)]
pub(crate) struct Process {
    child: Child,
    fatal: Signal,
    /// `None` once the process is reaped, when its id may go to a stranger.
    watchdog: Option<Watchdog>,
}

impl Process {
    /// `fatal` is the signal that ends the process and its descendants at once.
    #[track_caller]
    pub(crate) fn spawn(command: &mut Command, fatal: Signal) -> Self {
        let child = match command.process_group(0).spawn() {
            Ok(child) => child,
            Err(error) => panic!("cannot start {:?}: {error}", command.get_program()),
        };
        let action = format!(r#"kill -{} "-$1""#, fatal.as_raw());
        let watchdog = Some(Watchdog::arm(&action, child.id().to_string()));
        Self {
            child,
            fatal,
            watchdog,
        }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn take_pipes(&mut self) -> Option<(ChildStdin, ChildStdout)> {
        self.child.stdin.take().zip(self.child.stdout.take())
    }

    pub(crate) fn signal(&self, signal: Signal) {
        if self.watchdog.is_some() {
            // Fails only if the process has just ended.
            let _ = kill_process_group(Pid::from_child(&self.child), signal);
        }
    }

    /// Returns once the process has really stopped: the signal alone is asynchronous.
    #[track_caller]
    pub(crate) fn freeze(&mut self) {
        assert!(self.status().is_none(), "cannot freeze an ended process");
        self.signal(Signal::STOP);
        let stopped = WaitIdOptions::STOPPED | WaitIdOptions::EXITED;
        let peek = WaitIdOptions::NOWAIT | WaitIdOptions::NOHANG;
        let pid = Pid::from_child(&self.child);
        until_some("the process to freeze", || {
            waitid(WaitId::Pid(pid), stopped | peek).ok().flatten()
        });
    }

    pub(crate) fn thaw(&self) {
        self.signal(Signal::CONT);
    }

    /// Waits for a server to log `ready`. `false` if its port was taken; panics on any other end.
    #[track_caller]
    pub(crate) fn logs_ready(&mut self, name: &str, ready: &str, log: impl Fn() -> String) -> bool {
        let is_ready = until_some(&format!("{name} to start"), || match self.status() {
            Some(_) => Some(false),
            None => log().contains(ready).then_some(true),
        });
        if !is_ready {
            let log = log();
            assert!(log.contains("already in use"), "{name} failed:\n{log}");
        }
        is_ready
    }

    /// How the process ended, if it has.
    pub(crate) fn status(&mut self) -> Option<ExitStatus> {
        let status = self.child.try_wait().expect("cannot poll a child process");
        if status.is_some() {
            self.watchdog = None;
        }
        status
    }

    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        until_some("the process to exit", || self.status())
    }

    pub(crate) fn kill(&mut self) {
        self.signal(self.fatal);
        self.watchdog = None;
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
