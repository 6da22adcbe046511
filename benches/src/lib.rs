//! `cargo xtask bench`: the cache beside its peers.
//!
//! Ours is used through the generated API, with default settings, a Prometheus recorder and a real
//! Redis. All contenders run as tasks of one multi-thread runtime, in alternating rounds. Each
//! module of `groups` gives its method, and fails if it finds that it measured something else.

mod bench;
mod data;
mod groups;
mod json;
mod machine;
mod outcome;
mod report;
mod rounds;
mod source;
mod tables;
mod wire;

mod cache {
    cache_runtime::schema!(pub(crate) "cache.toml");
}

use std::process::ExitCode;
use std::time::Instant;

use crate::bench::{Bench, Group, Size};
use crate::groups::{GROUPS, ROLES};
use crate::outcome::{Result, verify};

/// Runs the groups that the command line names, or all.
pub fn main() -> ExitCode {
    match run(std::env::args().skip(1).collect()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(mut arguments: Vec<String>) -> Result {
    let mut flag = |flag: &str| arguments.extract_if(.., |given| given == flag).count() > 0;
    let size = match flag("--quick") {
        true => Size::Quick,
        false => Size::Full,
    };
    if flag("--help") {
        println!("{}", usage());
        return Ok(());
    }
    if let [option, name, rest @ ..] = &arguments[..]
        && option == "--role"
    {
        let role = ROLES.iter().find(|role| role.name == name);
        let role = role.ok_or_else(|| format!("unknown role `{name}`"))?;
        return (role.run)(&Bench::new(size)?, rest);
    }

    let groups = choose(&arguments)?;
    let bench = Bench::new(size)?;
    machine::describe(&bench)?;
    for group in groups {
        let start = Instant::now();
        report::heading(group.name, group.about);
        (group.run)(&bench).map_err(|error| format!("group `{}`: {error}", group.name))?;
        println!("\nTook {:.0?}; {}.", start.elapsed(), machine::load()?);
    }
    Ok(())
}

fn choose(names: &[String]) -> Result<Vec<&'static Group>> {
    if names.is_empty() {
        return Ok(GROUPS.iter().collect());
    }
    let find = |name: &String| {
        let group = GROUPS.iter().find(|group| group.name == name);
        group.ok_or_else(|| format!("unknown group `{name}`\n\n{}", usage()).into())
    };
    names.iter().map(find).collect()
}

fn usage() -> String {
    let line = |group: &Group| format!("\n  {:12}{}", group.name, group.about);
    let groups: String = GROUPS.iter().map(line).collect();
    format!("cargo xtask bench [--quick] [GROUP…]\n{groups}")
}
