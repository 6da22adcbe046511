//! `cargo xtask bench`: the cache beside its peers, optimised.

use crate::{Result, Task, shell};

pub const TASK: Task = Task {
    name: "bench",
    arguments: "[--quick] [GROUP…]",
    about: "Measures the cache beside its peers, in some minutes. --help lists the groups.",
    run,
};

fn run(arguments: &[String]) -> Result {
    let groups = Vec::from_iter(arguments.iter().filter(|word| !word.starts_with('-')));
    let runs = |name: &str| groups.is_empty() || groups.iter().any(|group| *group == name);
    let needs_example = runs("service") || runs("cleared");
    let cargo = |command| {
        let mut cargo = shell::cargo();
        cargo.args([command, "--release", "--locked", "-p", "cache-bench"]);
        cargo.args((!needs_example).then_some("--no-default-features"));
        cargo.args((runs("lookups") || runs("log")).then_some("--features=outbox"));
        cargo
    };
    // `run` alone would leave out the binary that counts allocations.
    shell::run(&mut cargo("build"))?;
    shell::run(cargo("run").args(["--quiet", "--"]).args(arguments))
}
