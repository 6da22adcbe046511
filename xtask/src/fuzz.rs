//! `cargo xtask fuzz`: the fuzzers in `fuzz/`, one after another.

use std::fs;
use std::path::Path;

use crate::{Result, Task, shell};

pub const TASK: Task = Task {
    name: "fuzz",
    arguments: "[--seconds S] [TARGET…]",
    about: "Fuzzes each parser, or those named, for 180 seconds or S. It needs cargo-fuzz.",
    run,
};

fn run(arguments: &[String]) -> Result {
    let fuzz = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz");
    let known = targets(&fuzz)?;
    let (mut seconds, mut chosen) = (180, Vec::new());
    let mut arguments = arguments.iter();
    while let Some(argument) = arguments.next() {
        if argument == "--seconds" {
            // To libFuzzer, zero means for ever.
            let number = arguments.next().and_then(|text| text.parse::<i32>().ok());
            seconds = number
                .filter(|seconds| *seconds > 0)
                .ok_or("`--seconds` needs a whole number above zero")?;
        } else if known.contains(argument) {
            chosen.push(argument.clone());
        } else {
            let (known, usage) = (known.join(", "), TASK.usage());
            return Err(format!("`{argument}` is not one of {known}\n\n{usage}").into());
        }
    }
    shell::run(shell::cargo().args(["fuzz", "--version"]))
        .map_err(|_| "cargo-fuzz is missing; run `cargo install cargo-fuzz`")?;
    for target in if chosen.is_empty() { known } else { chosen } {
        shell::run(
            shell::cargo()
                // Its `.cargo/config.toml` has the profile.
                .current_dir(&fuzz)
                // The parsers have no unsafe code, and without a sanitizer stable Rust will do.
                .args(["fuzz", "run", "--sanitizer", "none", &target, "--"])
                .arg(format!("-max_total_time={seconds}"))
                .arg(format!("-dict=corpus/{target}.dict"))
                // By default inputs would stay under 100 bytes for minutes.
                .args(["-max_len=4096", "-len_control=10"])
                .args(["-timeout=10", "-print_final_stats=1"]),
        )?;
    }
    Ok(())
}

fn targets(fuzz: &Path) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(fuzz.join("targets"))? {
        let file = entry?.file_name().display().to_string();
        names.extend(file.strip_suffix(".rs").map(str::to_owned));
    }
    names.sort();
    Ok(names)
}
