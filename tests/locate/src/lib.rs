//! Finds the server binaries. It is apart from the harness so that `xtask` builds quickly.

mod checkout;

use std::env;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub use checkout::{cachegraph, cargo, checkout, files_in, package_variables};

/// Names a Redis-compatible server to use in place of `redis-server`, by path or by name.
pub const REDIS_OVERRIDE: &str = "CACHEGRAPH_REDIS_SERVER";

/// Gives the path of a `mysqld` to use in place of MariaDB. Its clients must be beside it.
pub const MYSQL_OVERRIDE: &str = "CACHEGRAPH_MYSQL_SERVER";

/// The Redis server binary, or a message that says how to get one.
pub fn redis_server() -> Result<PathBuf, String> {
    let Some(chosen) = env::var_os(REDIS_OVERRIDE).filter(|name| !name.is_empty()) else {
        return on_path(Path::new("redis-server"))
            .ok_or_else(|| missing("redis-server", "redis-server", "redis"));
    };
    let chosen = PathBuf::from(chosen);
    let found = if chosen.components().count() > 1 {
        // Links are kept: Redis decides what program to be by the name it is run under.
        std::path::absolute(&chosen).ok().filter(|_| runs(&chosen))
    } else {
        on_path(&chosen)
    };
    found.ok_or_else(|| {
        format!(
            "{REDIS_OVERRIDE} names `{}`, which is not an executable",
            chosen.display()
        )
    })
}

/// The directory of PostgreSQL's server binaries, or a message that says how to get them.
pub fn postgres_bin() -> Result<PathBuf, String> {
    // Debian and Homebrew both keep the server off PATH, in one directory per version.
    let installed = ["/usr/lib/postgresql", "/opt/homebrew/opt", "/usr/local/opt"]
        .into_iter()
        .flat_map(postgres_versions);
    path_dirs()
        .into_iter()
        .chain(installed)
        .find(|dir| {
            ["initdb", "postgres", "psql"]
                .iter()
                .all(|name| runs(&dir.join(name)))
        })
        .ok_or_else(|| missing("PostgreSQL", "postgresql", "postgresql@17"))
}

/// PgBouncer's binary, or a message that says how to get it.
pub fn pgbouncer() -> Result<PathBuf, String> {
    // Debian keeps it off an ordinary user's PATH.
    on_path(Path::new("pgbouncer"))
        .or_else(|| Some(PathBuf::from("/usr/sbin/pgbouncer")).filter(|path| runs(path)))
        .ok_or_else(|| missing("PgBouncer", "pgbouncer", "pgbouncer"))
}

/// MariaDB's server binary, or a message that says how to get it. Its tools are on `PATH`.
pub fn mariadb_server() -> Result<PathBuf, String> {
    if let Some(chosen) = mysql_override() {
        let found = std::path::absolute(&chosen).ok().filter(|path| runs(path));
        return found.ok_or_else(|| {
            let chosen = chosen.display();
            format!("{MYSQL_OVERRIDE} names `{chosen}`, which is not an executable")
        });
    }
    let tools = ["mariadb", "mariadb-install-db"].map(|tool| on_path(Path::new(tool)));
    // Debian keeps the server off an ordinary user's PATH.
    on_path(Path::new("mariadbd"))
        .or_else(|| Some(PathBuf::from("/usr/sbin/mariadbd")).filter(|path| runs(path)))
        .filter(|_| tools.iter().all(Option::is_some))
        .ok_or_else(|| missing("MariaDB", "mariadb-server", "mariadb"))
}

/// The MySQL server that stands in for MariaDB, if one does.
pub fn mysql_override() -> Option<PathBuf> {
    let chosen = env::var_os(MYSQL_OVERRIDE).filter(|path| !path.is_empty());
    chosen.map(PathBuf::from)
}

/// One of MariaDB's tools, such as `mariadb` or `mariadb-dump`, or else MySQL's like it.
pub fn mariadb_tool(name: &str) -> Result<PathBuf, String> {
    if mysql_override().is_none() {
        return on_path(Path::new(name)).ok_or_else(|| missing(name, "mariadb-server", "mariadb"));
    }
    let name = name.replace("mariadb", "mysql").replace('-', "");
    let tool = mariadb_server()?.with_file_name(&name);
    match runs(&tool) {
        true => Ok(tool),
        false => Err(format!("there is no `{name}` beside {MYSQL_OVERRIDE}")),
    }
}

/// SQLite's own client, or a message that says how to get it.
pub fn sqlite_shell() -> Result<PathBuf, String> {
    on_path(Path::new("sqlite3")).ok_or_else(|| missing("sqlite3", "sqlite3", "sqlite"))
}

/// The Chromium binary, or a message that says how to get it.
pub fn chromium() -> Result<PathBuf, String> {
    ["chromium", "chromium-browser", "google-chrome"]
        .into_iter()
        .find_map(|name| on_path(Path::new(name)))
        .ok_or_else(|| missing("Chromium", "chromium", "chromium"))
}

/// Prometheus's rule checker, or a message that says how to get it.
pub fn promtool() -> Result<PathBuf, String> {
    on_path(Path::new("promtool")).ok_or_else(|| missing("promtool", "prometheus", "prometheus"))
}

/// The HTTP load generator, or a message that says how to get it.
pub fn wrk() -> Result<PathBuf, String> {
    on_path(Path::new("wrk")).ok_or_else(|| missing("wrk", "wrk", "wrk"))
}

/// The `bin` of each `15` or `postgresql@15` under `root`, newest first.
fn postgres_versions(root: &str) -> Vec<PathBuf> {
    let mut versions: Vec<(u32, PathBuf)> = fs::read_dir(root)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| {
            let name = entry.file_name().into_string().ok()?;
            let version = name.trim_start_matches("postgresql@").parse().ok()?;
            Some((version, entry.path().join("bin")))
        })
        .collect();
    versions.sort();
    versions.into_iter().rev().map(|(_, bin)| bin).collect()
}

/// The first executable of this name on `PATH`.
pub fn on_path(name: &Path) -> Option<PathBuf> {
    path_dirs()
        .into_iter()
        .map(|dir| dir.join(name))
        .find(|path| runs(path))
}

fn path_dirs() -> Vec<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect()
}

fn runs(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

fn missing(server: &str, apt: &str, brew: &str) -> String {
    format!(
        "{server} was not found: install the package `{apt}` (apt) or `{brew}` (Homebrew), \
         or run `cargo xtask test --install`"
    )
}
