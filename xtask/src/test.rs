//! `cargo xtask test`: the whole test suite, with the servers it needs.

use crate::{Result, Task, install, shell};

pub const TASK: Task = Task {
    name: "test",
    arguments: "[--install] [-- <arguments for cargo test>]",
    about: "Runs every test. --install first installs any missing Redis, PostgreSQL, MariaDB, Chromium or wrk.",
    run,
};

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
    shell::run(
        shell::cargo()
            .args(["test", "--workspace", "--all-features"])
            .args(["--locked", "--no-fail-fast"])
            .args(arguments),
    )
}
