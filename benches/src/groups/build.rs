//! What a schema adds to `cargo check` of the crate that has it.
//!
//! The crates differ only in their schemas, which have scalar, indexed, record and derived keys in
//! equal parts, and three events for every four keys. Dependencies are checked beforehand, and
//! incremental compilation is off. Providers are the user's own code, and are left out.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use crate::bench::{Bench, Group};
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, alternate, median};
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "build",
    about: "The time of `cargo check` for a crate with a schema",
    run,
};

/// With the checkout's profile, so that dependencies which it has checked are used again.
const WORKSPACE: &str = r#"[workspace]
resolver = "3"
members = ["empty", "small", "large"]

[profile.dev]
debug = "line-tables-only"

[profile.dev.package."*"]
debug = false
"#;

const LIBRARY: &str = r#"pub mod cache {
    cache_runtime::schema!("cache.toml");
}

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Row {
    pub number: i64,
    pub name: String,
}
"#;

const HEAD: &str = r#"tenant = "org"
ids = { org = "uuid", user = "int" }
scopes = { org = ["org"], member = ["org", "user"] }
tiers = { usual = "1h" }
"#;

/// Four keys, numbered at `#`.
const KEYS: &str = r#"
[keys.profile#]
scope = "member"
tier = "usual"
type = "Option<crate::Row>"

[keys.rows#]
scope = "org"
tier = "usual"
accessor = "array"
type = "crate::Row"
index = { number = "i64" }

[keys.names#]
scope = "org"
tier = "usual"
accessor = "record"
type = "crate::Row"

[keys.total#]
scope = "org"
tier = "usual"
type = "u64"
from = ["rows#", "names#"]

[events."profile#.changed"]
ids = ["org", "user"]
invalidates = ["profile#"]

[events."rows#.changed"]
ids = ["org"]
invalidates = ["rows#"]

[events."names#.changed"]
ids = ["org"]
invalidates = ["names#", { key = "profile#", every = ["user"] }]
"#;

fn run(bench: &Bench) -> Result {
    let (small, large) = bench.pick((100, 1000), (4, 8));
    let crates = [("empty", 0), ("small", small), ("large", large)];
    let project = Project::create(&crates)?;
    project.check("empty")?;
    let project = &project;
    let contender = |(name, _)| Contender::new(name, move || project.time(name));
    let all = alternate(bench.pick(3, 1), crates.map(contender).into())?;

    for ((_, keys), series) in crates.iter().zip(&all) {
        let work = format!("{keys} keys");
        report::figure(&work, "in all", Unit::Seconds, &series.rounds, None);
    }
    let added = |at: usize| median(&all[at].rounds) - median(&all[0].rounds);
    let (work, target) = (format!("{small} keys"), Some(Target::Under(2.0)));
    report::figure(&work, "added", Unit::Seconds, &[added(1)], target);
    let (work, target) = (format!("{large} keys"), Some(Target::AtMost(12.0)));
    let of = format!("added ÷ what {small} add");
    report::figure(&work, &of, Unit::Times, &[added(2) / added(1)], target);
    Ok(())
}

struct Project {
    root: PathBuf,
    target: PathBuf,
}

impl Project {
    fn create(crates: &[(&str, usize)]) -> Result<Self> {
        let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).parent();
        let checkout = checkout.ok_or("the package is in no checkout")?;
        let binary = env::current_exe()?;
        let target = binary.ancestors().nth(2);
        let target = target.ok_or("the binary is in no target folder")?;
        let root = target.join("tmp/bench-build");
        let runtime = serde_json::to_string(&checkout.join("cache-runtime"))?;
        for (name, keys) in crates {
            let manifest = format!(
                r#"[package]
name = "{name}"
edition = "2024"

[lib]
path = "lib.rs"

[dependencies]
cache-runtime = {{ path = {runtime}, default-features = false }}
serde = {{ version = "1", features = ["derive"] }}
"#
            );
            let folder = root.join(name);
            fs::create_dir_all(&folder)?;
            fs::write(folder.join("Cargo.toml"), manifest)?;
            fs::write(folder.join("cache.toml"), schema(*keys))?;
            fs::write(folder.join("lib.rs"), LIBRARY)?;
        }
        fs::write(root.join("Cargo.toml"), WORKSPACE)?;
        fs::copy(checkout.join("Cargo.lock"), root.join("Cargo.lock"))?;
        let target = target.to_owned();
        Ok(Self { root, target })
    }

    fn time(&self, name: &str) -> Result<f64> {
        fs::write(self.root.join(name).join("lib.rs"), LIBRARY)?;
        let start = Instant::now();
        let log = self.check(name)?;
        let seconds = start.elapsed().as_secs_f64();
        let lines = log.lines().map(str::trim_start);
        let built = lines.filter(|line| line.starts_with("Checking") || line.starts_with("Compil"));
        let built: Vec<_> = built.filter_map(|line| line.split(' ').nth(1)).collect();
        let claim = format!("only `{name}` is checked, not {built:?}");
        verify(built == [name], claim)?;
        Ok(seconds)
    }

    /// Gives Cargo's log.
    fn check(&self, name: &str) -> Result<String> {
        let output = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
            .args(["check", "--offline", "--color", "never", "--package", name])
            .current_dir(&self.root)
            .env("CARGO_TARGET_DIR", &self.target)
            .env("CARGO_INCREMENTAL", "0")
            .env("CARGO_TERM_QUIET", "false")
            .output()?;
        let log = String::from_utf8_lossy(&output.stderr).into_owned();
        verify(output.status.success(), format!("it builds:\n{log}"))?;
        Ok(log)
    }
}

fn schema(keys: usize) -> String {
    let head = String::from(if keys > 0 { HEAD } else { "" });
    let four = |number: usize| KEYS.replace('#', &number.to_string());
    head + &(0..keys / 4).map(four).collect::<String>()
}
