//! `cargo xtask test`: the whole test suite, with the servers it needs.

use std::{env, thread};

use crate::{Result, Task, install, shell};

pub const TASK: Task = Task {
    name: "test",
    arguments: "[--install] [-- <arguments for cargo test>]",
    about: "Runs every test. --install first installs any missing Redis, PostgreSQL, MariaDB, Chromium or wrk.",
    run,
};

/// Most tests spend their time waiting, so a thread for each core would leave a small machine idle.
const FEWEST_THREADS: usize = 6;

fn run(arguments: &[String]) -> Result {
    let mut arguments = arguments.iter();
    let mut may_install = false;
    for argument in arguments.by_ref() {
        match argument.as_str() {
            "--install" => may_install = true,
            "--" => break,
            _ => return TASK.refuse(argument),
        }
    }
    if may_install {
        install::missing_servers()?;
    }
    install::require_servers()?;
    let mut cargo = shell::cargo();
    if env::var_os("RUST_TEST_THREADS").is_none() {
        let cores = thread::available_parallelism()?.get();
        cargo.env("RUST_TEST_THREADS", cores.max(FEWEST_THREADS).to_string());
    }
    shell::run(
        cargo
            .args(["test", "--workspace", "--all-features"])
            .args(["--locked", "--no-fail-fast"])
            .args(arguments),
    )
}
