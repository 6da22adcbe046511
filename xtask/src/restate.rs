//! `cargo xtask restate`: the outbox's hand-off to a real Restate server.

use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::{Result, Task, shell};

pub const TASK: Task = Task {
    name: "restate",
    arguments: "",
    about: "Installs Restate from npm into the target folder, and tests the hand-off to it.",
    run,
};

const PACKAGES: [&str; 2] = [
    "@restatedev/restate-server@1.8.1",
    "@restatedev/restate-sdk@1.17.2",
];

/// Runs the test where loopback is the only network: even with telemetry off, Restate's server
/// looks for a newer release of itself as it starts.
const LOOPBACK_ONLY: &str = r#"target.'cfg(unix)'.runner = [
    "unshare", "--user", "--map-root-user", "--net",
    "sh", "-c", 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"', "sh",
]"#;

fn run(arguments: &[String]) -> Result {
    TASK.takes_none(arguments)?;
    if !cfg!(target_os = "linux") {
        return Err("this needs Linux, to give Restate a network of its own".into());
    }
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let target = env::var_os("CARGO_TARGET_DIR").map_or(root.join("target"), PathBuf::from);
    let installed = path::absolute(target.join("restate"))?;
    fs::create_dir_all(&installed)?;
    shell::run(
        Command::new("npm")
            .args(["install", "--prefix", "."])
            // Neither package needs an install script, and the server's would report the install.
            .args(["--ignore-scripts", "--no-package-lock"])
            .args(["--no-audit", "--no-fund"])
            .args(PACKAGES)
            .current_dir(&installed),
    )?;
    // Node looks for packages beside the script.
    let service = root.join("tests/outbox/tests/outbox/http/service.mjs");
    fs::copy(service, installed.join("service.mjs"))?;
    shell::run(
        shell::cargo()
            .args(["test", "--locked", "--package", "cache-outbox-tests"])
            .args(["--config", LOOPBACK_ONLY])
            .args(["--", "--ignored", "--nocapture", "restate"])
            .env("CACHEGRAPH_RESTATE", installed),
    )
}
