//! A child process driven by lines of text.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::lock;
use crate::process::Process;
use crate::wait::{DEADLINE, check_deadline, pause};

/// A process that is killed, with its descendants, on drop or when the test process dies.
#[derive(Debug)]
pub struct Child {
    process: Mutex<Process>,
    input: Mutex<Option<Sender<String>>>,
    output: Mutex<Receiver<String>>,
}

impl Child {
    /// Starts `command` with its standard input and output piped. Standard error is left as set.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process::spawn(command, Signal::KILL);
        let (mut stdin, stdout) = process.take_pipes().expect("both were piped");

        // A thread for each pipe, so that a frozen child cannot block the test.
        let (input, to_write) = mpsc::channel::<String>();
        thread::spawn(move || {
            to_write
                .iter()
                .try_for_each(|line| stdin.write_all(line.as_bytes()))
        });
        let (read, output) = mpsc::channel();
        thread::spawn(move || {
            BufReader::new(stdout)
                .split(b'\n')
                .map_while(Result::ok)
                .try_for_each(|line| read.send(String::from_utf8_lossy(&line).into_owned()))
        });
        Self {
            process: Mutex::new(process),
            input: Mutex::new(Some(input)),
            output: Mutex::new(output),
        }
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        lock(&self.process).id()
    }

    /// Queues a line for the child's standard input. Never blocks.
    #[track_caller]
    pub fn send(&self, line: &str) {
        let sent = lock(&self.input)
            .as_ref()
            .is_some_and(|input| input.send(format!("{line}\n")).is_ok());
        assert!(sent, "cannot send {line:?}: the child's input is closed");
    }

    /// Closes the child's standard input, after the lines already queued.
    pub fn close_stdin(&self) {
        *lock(&self.input) = None;
    }

    /// The next line of output. Panics after [`DEADLINE`], or if the output has ended.
    #[track_caller]
    pub fn read_line(&self) -> String {
        match self.read_line_within(DEADLINE) {
            Some(line) => line,
            None => panic!("child {} printed no line in {DEADLINE:?}", self.id()),
        }
    }

    /// Like [`read_line`](Self::read_line), but lets other tasks run.
    pub async fn read_line_async(&self) -> String {
        let start = Instant::now();
        loop {
            if let Some(line) = self.read_line_within(Duration::ZERO) {
                return line;
            }
            check_deadline(start, "a line from the child");
            pause().await;
        }
    }

    /// The next line of output, or `None` if none comes in time. Panics if the output has ended.
    #[track_caller]
    pub fn read_line_within(&self, limit: Duration) -> Option<String> {
        match lock(&self.output).recv_timeout(limit) {
            Ok(line) => Some(line),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => {
                let status = lock(&self.process).status();
                panic!("child {} closed its output (exit: {status:?})", self.id())
            }
        }
    }

    /// Every unread line, up to the end of the output. For a child that has ended or soon will.
    #[track_caller]
    pub fn remaining_lines(&self) -> Vec<String> {
        let output = lock(&self.output);
        let start = Instant::now();
        let mut lines = Vec::new();
        loop {
            check_deadline(start, "the child to close its output");
            match output.recv_timeout(DEADLINE) {
                Ok(line) => lines.push(line),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return lines,
            }
        }
    }

    /// Sends a line and reads one.
    #[track_caller]
    pub fn ask(&self, line: &str) -> String {
        self.send(line);
        self.read_line()
    }

    /// Suspends the child (`SIGSTOP`).
    #[track_caller]
    pub fn freeze(&self) {
        lock(&self.process).freeze();
    }

    /// Resumes the child (`SIGCONT`).
    pub fn thaw(&self) {
        lock(&self.process).thaw();
    }

    /// Kills the child (`SIGKILL`) and waits until it is gone.
    pub fn kill(&self) {
        lock(&self.process).kill();
    }

    /// Whether the child has yet to exit.
    pub fn is_running(&self) -> bool {
        lock(&self.process).status().is_none()
    }

    /// Waits for the child to exit by itself. Panics after [`DEADLINE`].
    #[track_caller]
    pub fn wait(&self) -> ExitStatus {
        lock(&self.process).wait()
    }
}
