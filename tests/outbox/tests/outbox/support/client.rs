//! The databases' own programs.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use cache_harness::{MariaDb, locate};

use super::{Backend, Database};

/// Feeds `script` to the database's own client, which stops at an error.
pub fn client(db: &Database, script: &str) -> Output {
    let mut command = match db.backend {
        Backend::Postgres => postgres(db, "psql", "--no-psqlrc --set=ON_ERROR_STOP=1"),
        Backend::MariaDb => mariadb(db, "mariadb", "--batch"),
        Backend::Sqlite => sqlite(db),
    };
    let mut input = tempfile::NamedTempFile::new().unwrap();
    input.write_all(script.as_bytes()).unwrap();
    run(command.stdin(Stdio::from(input.reopen().unwrap())))
}

#[track_caller]
pub fn apply_by_client(db: &Database, script: &str) {
    printed(client(db, script));
}

/// The whole database, as a script for [`client`].
pub fn dump(db: &Database) -> String {
    let options = match MariaDb::is_mysql() {
        true => "--skip-comments --skip-extended-insert --set-gtid-purged=OFF",
        false => "--skip-comments --skip-extended-insert",
    };
    let dump = printed(match db.backend {
        Backend::Postgres => run(&mut postgres(db, "pg_dump", "--no-owner --inserts")),
        Backend::MariaDb => run(&mut mariadb(db, "mariadb-dump", options)),
        Backend::Sqlite => client(db, ".dump"),
    });
    // Commands that only the newest clients know.
    let recent = ["\\restrict", "\\unrestrict", "/*M!999999"];
    let lines = dump.lines();
    let lines = lines.filter(|line| !recent.iter().any(|start| line.starts_with(start)));
    lines.map(|line| format!("{line}\n")).collect()
}

fn postgres(db: &Database, tool: &str, options: &str) -> Command {
    let mut command = found(locate::postgres_bin().map(|bin| bin.join(tool)));
    command.args(options.split(' ')).arg(&db.url);
    command
}

fn mariadb(db: &Database, tool: &str, options: &str) -> Command {
    let (place, database) = db.url.rsplit_once('/').unwrap();
    let port = place.rsplit(':').next().unwrap();
    let options = format!("--no-defaults --host=127.0.0.1 --user=root --port={port} {options}");
    let mut command = found(locate::mariadb_tool(tool));
    command.args(options.split(' ')).arg(database);
    command
}

fn sqlite(db: &Database) -> Command {
    let (file, _) = db.url["sqlite://".len()..].rsplit_once('?').unwrap();
    let mut command = found(locate::sqlite_shell());
    command.args(["-bail", "-cmd", ".timeout 30000", file]);
    command
}

fn found(program: Result<PathBuf, String>) -> Command {
    let mut command = Command::new(program.unwrap_or_else(|missing| panic!("{missing}")));
    let path = std::env::var_os("PATH").map(|path| ("PATH", path));
    command.env_clear().envs(path);
    command
}

fn run(command: &mut Command) -> Output {
    let output = command.output();
    output.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()))
}

#[track_caller]
fn printed(output: Output) -> String {
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{error}");
    String::from_utf8(output.stdout).unwrap()
}
