//! `cargo xtask torture`: the torture run, on an optimised build.

use crate::{Result, Task, shell};

pub const TASK: Task = Task {
    name: "torture",
    arguments: "--seed N --seconds S [--topology standalone|sentinel|cluster|postgres]",
    about: "Runs several processes under faults, and checks each read against the promises.",
    run,
};

fn run(arguments: &[String]) -> Result {
    let needs_sqlx = arguments.iter().any(|word| word == "postgres");
    shell::run(
        shell::cargo()
            .args(["run", "--release", "--locked"])
            .args((!needs_sqlx).then_some("--no-default-features"))
            .args(["--package", "cache-torture", "--"])
            .args(arguments),
    )
}
