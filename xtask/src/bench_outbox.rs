//! `cargo xtask bench-outbox`: the outbox's benchmark, optimised.

use crate::{Result, Task, install, shell};

pub const TASK: Task = Task {
    name: "bench-outbox",
    arguments: "",
    about: "Measures the relay and the triggers on PostgreSQL, in about a minute.",
    run,
};

fn run(arguments: &[String]) -> Result {
    TASK.takes_none(arguments)?;
    install::require_servers()?;
    shell::run(
        shell::cargo()
            .args(["run", "--release", "--locked", "-p", "cache-bench"])
            .args(["--no-default-features", "--features=outbox"])
            .arg("--bin=cache-bench-outbox"),
    )
}
