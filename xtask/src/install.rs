//! Checking for the servers that tests start, and installing them.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use cache_locate as locate;

use crate::{Result, shell};

struct Server {
    locate: fn() -> std::result::Result<PathBuf, String>,
    /// A variable by which the user picks the binary, and which no package would satisfy.
    chosen_by: Option<&'static str>,
    apt: &'static str,
    brew: &'static str,
}

const SERVERS: &[Server] = &[
    Server {
        locate: locate::redis_server,
        chosen_by: Some(locate::REDIS_OVERRIDE),
        apt: "redis-server",
        brew: "redis",
    },
    Server {
        locate: locate::postgres_bin,
        chosen_by: None,
        apt: "postgresql",
        brew: "postgresql@17",
    },
    Server {
        locate: locate::pgbouncer,
        chosen_by: None,
        apt: "pgbouncer",
        brew: "pgbouncer",
    },
    Server {
        locate: locate::mariadb_server,
        chosen_by: None,
        apt: "mariadb-server",
        brew: "mariadb",
    },
    Server {
        locate: locate::sqlite_shell,
        chosen_by: None,
        apt: "sqlite3",
        brew: "sqlite",
    },
    Server {
        locate: locate::chromium,
        chosen_by: None,
        apt: "chromium",
        brew: "chromium",
    },
    Server {
        locate: locate::promtool,
        chosen_by: None,
        apt: "prometheus",
        brew: "prometheus",
    },
    Server {
        locate: locate::wrk,
        chosen_by: None,
        apt: "wrk",
        brew: "wrk",
    },
];

/// Fails, naming the packages, unless every server is installed.
pub fn require_servers() -> Result {
    let problems: Vec<String> = SERVERS.iter().filter_map(|s| (s.locate)().err()).collect();
    if problems.is_empty() {
        Ok(())
    } else {
        Err(problems.join("\nerror: ").into())
    }
}

/// Installs the servers that are missing, with apt or Homebrew.
pub fn missing_servers() -> Result {
    let is_set = |name| env::var_os(name).is_some_and(|value| !value.is_empty());
    let missing: Vec<&Server> = SERVERS
        .iter()
        .filter(|server| (server.locate)().is_err() && !server.chosen_by.is_some_and(is_set))
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let apt: Vec<&str> = missing.iter().map(|server| server.apt).collect();
    let brew: Vec<&str> = missing.iter().map(|server| server.brew).collect();
    let has = |program| locate::on_path(Path::new(program)).is_some();
    if has("apt-get") {
        eprintln!("Installing with apt: {}", apt.join(", "));
        let script = include_str!("apt-install.sh");
        shell::run(root_shell()?.args(["-c", script, "apt-install"]).args(apt))
    } else if has("brew") {
        eprintln!("Installing with Homebrew: {}", brew.join(", "));
        shell::run(Command::new("brew").arg("install").args(brew))
    } else {
        let packages = apt.join(", ");
        Err(format!("found neither apt-get nor brew; install by hand: {packages}").into())
    }
}

fn root_shell() -> Result<Command> {
    let user = Command::new("id").arg("-u").output()?;
    if user.stdout.trim_ascii() == b"0" {
        return Ok(Command::new("sh"));
    }
    let mut sudo = Command::new("sudo");
    sudo.arg("sh");
    Ok(sudo)
}
