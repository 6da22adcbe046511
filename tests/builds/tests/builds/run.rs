//! What a finished command printed.

use std::process::Command;

use serde_json::Value;

/// Makes Cargo print what [`Run::messages`] and [`Run::compiled`] read.
pub const JSON: &str = "--message-format=json";

#[must_use]
pub struct Run {
    command: String,
    passed: bool,
    pub stdout: String,
    pub stderr: String,
}

/// An error or warning of the compiler.
pub struct Message {
    /// The name of the library or binary.
    pub target: String,
    pub rendered: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self {
            command: format!("{command:?}"),
            passed: output.status.success(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    #[track_caller]
    pub fn passes(&self) -> &Self {
        assert!(self.passed, "it failed: {}", self.report());
        self
    }

    #[track_caller]
    pub fn fails(&self) -> &Self {
        assert!(!self.passed, "it passed: {}", self.report());
        self
    }

    /// Also proves that a run of `cargo test` had tests to run.
    #[track_caller]
    pub fn passes_tests(&self, count: usize) {
        let lines = self.passes().stdout.lines();
        let passed = lines.filter(|line| line.starts_with("test ") && line.ends_with("... ok"));
        assert_eq!(passed.count(), count, "{}", self.report());
    }

    pub fn messages(&self) -> Vec<Message> {
        self.records("compiler-message")
            .filter(|record| record["message"]["level"] != "failure-note")
            .map(|record| Message {
                target: text(&record["target"]["name"]),
                rendered: text(&record["message"]["rendered"]),
            })
            .collect()
    }

    /// The libraries, binaries and build scripts that were not up to date.
    pub fn compiled(&self) -> Vec<String> {
        self.records("compiler-artifact")
            .filter(|record| record["fresh"] == false)
            .map(|record| text(&record["target"]["name"]))
            .collect()
    }

    fn records(&self, reason: &'static str) -> impl Iterator<Item = Value> {
        let lines = self.stdout.lines();
        lines
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .filter(move |record| record["reason"] == reason)
    }

    fn report(&self) -> String {
        let messages = self.messages().into_iter().map(|message| message.rendered);
        let plain = self.stdout.lines().filter(|line| !line.starts_with('{'));
        let lines: Vec<_> = messages.chain(plain.map(str::to_owned)).collect();
        format!("{}\n{}\n{}", self.command, lines.join("\n"), self.stderr)
    }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

/// The lines of `text` without the indentation that rustc and Cargo add to what they pass on.
pub fn flush_left(text: &str) -> String {
    let lines: Vec<_> = text.trim().lines().map(str::trim).collect();
    lines.join("\n")
}
