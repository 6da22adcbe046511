//! `cargo xtask models`: the exhaustive searches in `models/`.

use std::io::ErrorKind;
use std::path::Path;
use std::process::{self, Command};
use std::{env, fs};

use crate::{Result, Task, shell};

pub const TASK: Task = Task {
    name: "models",
    arguments: "[NAME…]",
    about: "Checks each model of the protocols, or those named. It needs spin, gcc and python3.",
    run,
};

const MODELS: [&str; 3] = ["protocol", "tracking", "lookups"];

fn run(arguments: &[String]) -> Result {
    if let Some(name) = arguments
        .iter()
        .find(|name| !MODELS.contains(&name.as_str()))
    {
        let (known, usage) = (MODELS.join(", "), TASK.usage());
        return Err(format!("`{name}` is not one of {known}\n\n{usage}").into());
    }
    let is_chosen = |name: &&str| arguments.is_empty() || arguments.iter().any(|it| it == name);
    let (folder, mut failed) = (cache_locate::checkout().join("models"), Vec::new());
    for name in MODELS.into_iter().filter(is_chosen) {
        println!("{name}");
        let passed = match name {
            "lookups" => {
                require("python3", "--version", "Python 3", "python3")?;
                shell::run(Command::new("python3").arg(folder.join("lookups.py"))).is_ok()
            }
            _ => check_with_spin(&folder, name)?,
        };
        failed.extend((!passed).then_some(name));
    }
    match failed.is_empty() {
        true => Ok(()),
        false => Err(format!("these models failed: {}", failed.join(", ")).into()),
    }
}

fn require(program: &str, version: &str, what: &str, package: &str) -> Result {
    match Command::new(program).arg(version).output() {
        Err(error) if error.kind() == ErrorKind::NotFound => Err(format!(
            "`{program}` is missing. Install {what}; on Debian, run `apt-get install {package}`"
        )
        .into()),
        _ => Ok(()),
    }
}

/// One line of the list in a model's first comment, such as `mistake -DMISTAKE=1: what it is`.
struct Case<'a> {
    is_sound: bool,
    defines: Vec<&'a str>,
    label: &'a str,
}

impl<'a> Case<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (head, label) = line.strip_prefix(" *   ")?.split_once(": ")?;
        let mut words = head.split(' ');
        let kind = words
            .next()
            .filter(|it| ["sound", "mistake"].contains(it))?;
        Some(Self {
            is_sound: kind == "sound",
            defines: words.collect(),
            label,
        })
    }
}

/// Whether each sound case holds, and each mistake is caught.
fn check_with_spin(folder: &Path, name: &str) -> Result<bool> {
    require("spin", "-V", "the Spin model checker", "spin")?;
    // Spin calls this compiler by name, as its preprocessor.
    require("gcc", "--version", "a C compiler", "gcc")?;
    let model = format!("{name}.pml");
    let text = fs::read_to_string(folder.join(&model))?;
    let cases = Vec::from_iter(text.lines().filter_map(Case::parse));
    if cases.iter().all(|case| case.is_sound) || !cases.iter().any(|case| case.is_sound) {
        return Err(format!("{model} must list a sound case and a mistake").into());
    }

    // Spin writes into the working folder, and a trail beside the model.
    let scratch = env::temp_dir().join(format!("cachegraph-{name}-{}", process::id()));
    fs::create_dir(&scratch)?;
    let passed = (|| {
        for file in [&model, "freshness.pml"] {
            fs::copy(folder.join(file), scratch.join(file))?;
        }
        let passes = |all, case| Ok(search(&scratch, &model, case)? && all);
        cases.iter().try_fold(true, passes)
    })();
    fs::remove_dir_all(&scratch)?;
    passed
}

fn search(scratch: &Path, model: &str, case: &Case<'_>) -> Result<bool> {
    let run = |command: &mut Command| output(command.current_dir(scratch));
    run(Command::new("spin").args(&case.defines).args(["-a", model]))?;
    // A mistake is usually found in less time than optimising takes.
    let level = if case.is_sound { "-O2" } else { "-O0" };
    let flags = [
        level,
        "-w",
        "-DSAFETY",
        "-DMEMLIM=4000",
        "-o",
        "pan",
        "pan.c",
    ];
    run(Command::new("gcc").args(flags))?;
    // `-E` accepts processes that wait for ever, as the reader does when all is well.
    let report = run(Command::new(scratch.join("pan")).args(["-E", "-n", "-w24"]))?;

    let is_stale = report.contains("pan:1: assertion violated 0 ");
    let is_cut_short = ["not completed", "depth too small"].map(|it| report.contains(it));
    let is_clean = report.contains("errors: 0\n") && is_cut_short == [false; 2];
    let verdict = match (case.is_sound, is_stale, is_clean) {
        (true, true, _) => "COUNTEREXAMPLE",
        (true, _, true) => "holds",
        (false, true, _) => "caught",
        (false, _, true) => "NOT CAUGHT",
        _ => "INCOMPLETE",
    };
    let stored = |line: &str| Some(line.split_once(" states, stored")?.0.trim().to_owned());
    let states = report.lines().find_map(stored).unwrap_or_default();
    println!("{verdict:14} {states:>9} states  {}", case.label);
    if case.is_sound && is_stale {
        let mut replay = Command::new("spin");
        println!(
            "{}",
            run(replay.args(&case.defines).args(["-t", "-p", "-g", model]))?
        );
    } else if !is_stale && !is_clean {
        println!("{report}");
    }
    Ok(if case.is_sound { is_clean } else { is_stale })
}

fn output(command: &mut Command) -> Result<String> {
    let (output, program) = (command.output()?, command.get_program().display());
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    match output.status.success() {
        true => Ok(text),
        false => Err(format!("`{program}` failed ({})\n{text}", output.status).into()),
    }
}
