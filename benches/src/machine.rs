//! The hardware and versions, for the top of the report.

use std::env::consts::{ARCH, OS};
use std::process::Command;

use cache_harness::locate;

use crate::Result;
use crate::bench::{Bench, Size};

const PEERS: [&str; 5] = [
    "quick_cache",
    "moka",
    "multi-tier-cache",
    "redis",
    "serde_json",
];

pub fn describe(bench: &Bench) -> Result {
    let cores = std::thread::available_parallelism()?;
    let redis = output(Command::new(locate::redis_server()?).arg("--version"))?;
    let redis = redis.split(" sha=").next().unwrap_or_default();
    let rustc = output(Command::new("rustc").arg("--version"))?;
    let peers: Vec<String> = PEERS.into_iter().filter_map(locked).collect();
    println!("# Benchmarks\n");
    println!("- {}, {cores} cores, {OS} on {ARCH}; {}", cpu(), load()?);
    println!("- {rustc}; {redis} on loopback");
    println!("- {}", peers.join(", "));
    println!("- A figure is the median of its rounds, and its spread their least and greatest.");
    println!("- A ratio is ours divided by that row. A target is for the ratio, if there is one.");
    if bench.size == Size::Quick || cfg!(debug_assertions) {
        println!("- **This is a quick or unoptimised run: its figures mean nothing.**");
    }
    Ok(())
}

pub fn load() -> Result<String> {
    let uptime = output(&mut Command::new("uptime"))?;
    Ok(uptime[uptime.find("load").unwrap_or(0)..].to_owned())
}

/// What a program that succeeds prints.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.output();
    let output = output.map_err(|error| format!("cannot run `{program}`: {error}"))?;
    if !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        return Err(format!("`{program}` failed ({}):\n{errors}", output.status).into());
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn cpu() -> String {
    let linux = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = linux.lines().find(|line| line.starts_with("model name"));
    let model = model.and_then(|line| Some(line.split_once(':')?.1.trim().to_owned()));
    let mac = || output(Command::new("sysctl").args(["-n", "machdep.cpu.brand_string"])).ok();
    model.or_else(mac).unwrap_or("an unknown CPU".to_owned())
}

fn locked(name: &str) -> Option<String> {
    let entry = format!("name = \"{name}\"\nversion = \"");
    let lock =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.lock")).ok()?;
    let (_, rest) = lock.split_once(&entry)?;
    Some(format!("{name} {}", rest.split_once('"')?.0))
}
