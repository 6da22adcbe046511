//! What a schema adds to `cargo check` of the crate that has it.
//!
//! The crates differ only in their schemas, which have scalar, indexed, record and derived keys in
//! equal parts, and three events for every four keys. Dependencies are checked beforehand, and
//! incremental compilation is off. Providers are the user's own code, and are left out.
//!
//! In `build_sql`, one crate's keys give their SQL, with a catalog and generated providers. A quick run leaves
//! those providers out, so that it need not check sqlx.

mod crates;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use self::crates::{Files, LIBRARY, declared, with_sql};
use crate::bench::{Bench, Group};
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, Series, alternate, median, select};
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "build",
    about: "The time of `cargo check` for a crate with a schema",
    run,
};

pub const WITH_SQL: Group = Group {
    name: "build_sql",
    about: "What keys with `sql` add to `cargo check`",
    run: run_with_sql,
};

/// With the checkout's profile, so that dependencies which it has checked are used again.
const WORKSPACE: &str = r#"[workspace]
resolver = "3"
members = MEMBERS

[profile.dev]
debug = "line-tables-only"

[profile.dev.package."*"]
debug = false
"#;

fn run(bench: &Bench) -> Result {
    let (small, large) = bench.pick((100, 1000), (4, 8));
    let crates = [("empty", 0), ("small", small), ("large", large)];
    let files = crates.map(|(name, keys)| (name, declared(keys)));
    let all = select(&measure(bench, &files, false)?, |time| time.wall);

    for ((_, keys), series) in crates.iter().zip(&all) {
        let work = format!("{keys} keys");
        report::figure(&work, "in all", Unit::Seconds, &series.rounds, None);
    }
    let (work, target) = (format!("{small} keys"), Some(Target::Under(2.0)));
    report::figure(&work, "added", Unit::Seconds, &[added(&all, 1)], target);
    let (work, target) = (format!("{large} keys"), Some(Target::AtMost(12.0)));
    let (of, ratio) = (
        format!("added ÷ what {small} add"),
        added(&all, 2) / added(&all, 1),
    );
    report::figure(&work, &of, Unit::Times, &[ratio], target);
    Ok(())
}

fn run_with_sql(bench: &Bench) -> Result {
    let (keys, with_sqlx) = bench.pick((100, true), (4, false));
    let crates = [
        ("empty", declared(0)),
        ("small", declared(keys)),
        ("queries", with_sql(keys, with_sqlx)),
    ];
    let all = measure(bench, &crates, with_sqlx)?;
    for (of, all) in [
        ("added", select(&all, |time| time.wall)),
        ("added CPU time", select(&all, |time| time.cpu)),
    ] {
        let work = format!("{keys} declared keys");
        report::figure(&work, of, Unit::Seconds, &[added(&all, 1)], None);
        let (work, target) = (format!("{keys} keys with `sql`"), Some(Target::Under(3.0)));
        report::figure(&work, of, Unit::Seconds, &[added(&all, 2)], target);
    }
    Ok(())
}

/// The first crate has an empty schema.
fn measure(
    bench: &Bench,
    crates: &[(&'static str, Files)],
    with_sqlx: bool,
) -> Result<Vec<Series<Time>>> {
    let project = &Project::create(crates, with_sqlx)?;
    project.check(crates[0].0)?;
    let contender = |&(name, _)| Contender::new(name, move || project.time(name));
    alternate(bench.pick(3, 1), crates.iter().map(contender).collect())
}

fn added(all: &[Series], at: usize) -> f64 {
    median(&all[at].rounds) - median(&all[0].rounds)
}

/// In seconds.
struct Time {
    wall: f64,
    cpu: f64,
}

struct Project {
    root: PathBuf,
    target: PathBuf,
}

impl Project {
    fn create(crates: &[(&str, Files)], with_sqlx: bool) -> Result<Self> {
        let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent();
        let checkout = checkout.ok_or("the package is in no checkout")?;
        let binary = env::current_exe()?;
        let target = binary.ancestors().nth(2);
        let target = target.ok_or("the binary is in no target folder")?;
        let root = target.join("tmp/bench-build");
        let runtime = serde_json::to_string(&checkout.join("cache-runtime"))?;
        let outbox = serde_json::to_string(&checkout.join("cache-outbox"))?;
        let shared = serde_json::to_string(&checkout.join("xtask/shared-features"))?;
        let outbox = match with_sqlx {
            true => format!(
                r#"cache-outbox = {{ path = {outbox}, default-features = false, features = ["postgres"] }}"#
            ),
            false => String::new(),
        };
        for (name, files) in crates {
            let manifest = format!(
                r#"[package]
name = "{name}"
edition = "2024"

[lib]
path = "lib.rs"

[dependencies]
cache-runtime = {{ path = {runtime}, default-features = false, features = ["sql"] }}
cache-shared-features = {{ path = {shared}, features = ["linked"] }}
{outbox}
serde = {{ version = "1", features = ["derive"] }}
"#
            );
            let folder = root.join(name);
            fs::create_dir_all(&folder)?;
            fs::write(folder.join("Cargo.toml"), manifest)?;
            for (file, text) in files {
                fs::write(folder.join(file), text)?;
            }
            fs::write(folder.join("lib.rs"), LIBRARY)?;
        }
        let members = serde_json::to_string(&Vec::from_iter(crates.iter().map(|it| it.0)))?;
        fs::write(
            root.join("Cargo.toml"),
            WORKSPACE.replace("MEMBERS", &members),
        )?;
        fs::copy(checkout.join("Cargo.lock"), root.join("Cargo.lock"))?;
        let target = target.to_owned();
        Ok(Self { root, target })
    }

    fn time(&self, name: &str) -> Result<Time> {
        fs::write(self.root.join(name).join("lib.rs"), LIBRARY)?;
        let start = Instant::now();
        let (log, cpu) = self.check(name)?;
        let wall = start.elapsed().as_secs_f64();
        let lines = log.lines().map(str::trim_start);
        let built = lines.filter(|line| line.starts_with("Checking") || line.starts_with("Compil"));
        let built: Vec<_> = built.filter_map(|line| line.split(' ').nth(1)).collect();
        let claim = format!("only `{name}` is checked, not {built:?}");
        verify(built == [name], claim)?;
        Ok(Time { wall, cpu })
    }

    /// Gives Cargo's log, and the CPU time of it and its children.
    fn check(&self, name: &str) -> Result<(String, f64)> {
        let mut shell = Command::new("sh");
        for name in cache_harness::locate::package_variables() {
            shell.env_remove(name);
        }
        let output = shell
            .args(["-c", r#""$0" "$@" && LC_ALL=C times"#])
            .arg(env::var_os("CARGO").unwrap_or("cargo".into()))
            .args(["check", "--offline", "--color", "never", "--package", name])
            .current_dir(&self.root)
            .env("CARGO_TARGET_DIR", &self.target)
            .env("CARGO_INCREMENTAL", "0")
            .env("CARGO_TERM_QUIET", "false")
            .output()?;
        let log = String::from_utf8_lossy(&output.stderr).into_owned();
        verify(output.status.success(), format!("it builds:\n{log}"))?;
        // User and system time, of the shell and of its children, each such as `0m1.50s`.
        let seconds = |time: &str| {
            let (minutes, seconds) = time.strip_suffix('s')?.split_once('m')?;
            Some(minutes.parse::<f64>().ok()? * 60.0 + seconds.parse::<f64>().ok()?)
        };
        let times = String::from_utf8_lossy(&output.stdout);
        let cpu: Option<f64> = times.split_whitespace().map(seconds).sum();
        Ok((log, cpu.ok_or(format!("`times` printed {times:?}"))?))
    }
}
