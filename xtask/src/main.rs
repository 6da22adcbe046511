//! Development commands, run as `cargo xtask <command>`.

mod bench;
mod bench_outbox;
mod codegen;
mod features;
mod fuzz;
mod install;
mod models;
mod restate;
mod shell;
mod test;
mod torture;

use std::env;
use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// A subcommand. Each is defined in a file of its own and listed in [`TASKS`].
struct Task {
    name: &'static str,
    arguments: &'static str,
    about: &'static str,
    run: fn(&[String]) -> Result,
}

const TASKS: &[Task] = &[
    codegen::TASK,
    features::TASK,
    test::TASK,
    torture::TASK,
    fuzz::TASK,
    models::TASK,
    restate::TASK,
    bench::TASK,
    bench_outbox::TASK,
];

fn main() -> ExitCode {
    match dispatch(&env::args().skip(1).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(arguments: &[String]) -> Result {
    let Some((name, rest)) = arguments.split_first() else {
        return Err(format!("no command given\n\n{}", usage()).into());
    };
    if matches!(name.as_str(), "help" | "--help" | "-h") {
        println!("{}", usage());
        return Ok(());
    }
    match TASKS.iter().find(|task| task.name == name) {
        Some(task) => (task.run)(rest),
        None => Err(format!("unknown command `{name}`\n\n{}", usage()).into()),
    }
}

fn usage() -> String {
    let entries: Vec<String> = TASKS.iter().map(Task::usage).collect();
    entries.join("\n\n")
}

impl Task {
    fn takes_none(&self, arguments: &[String]) -> Result {
        arguments.first().map_or(Ok(()), |first| self.refuse(first))
    }

    fn refuse(&self, argument: &str) -> Result {
        Err(format!("unknown argument `{argument}`\n\n{}", self.usage()).into())
    }

    fn usage(&self) -> String {
        format!(
            "cargo xtask {} {}\n    {}",
            self.name, self.arguments, self.about
        )
    }
}
