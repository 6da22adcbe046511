//! `cargo xtask codegen`: the generated files that are checked in.

mod json_schema;

use std::fs;
use std::path::Path;

use crate::{Result, Task};

pub const TASK: Task = Task {
    name: "codegen",
    arguments: "[--check]",
    about: "Rewrites schema/cache.schema.json. --check fails instead if it is out of date.",
    run,
};

const FILE: &str = "schema/cache.schema.json";

fn run(arguments: &[String]) -> Result {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(FILE);
    let mut schema = json_schema::root();
    // The same order whether or not another crate turns on serde_json's `preserve_order`.
    schema.sort_all_objects();
    let fresh = format!("{schema:#}\n");
    match arguments {
        [] => {
            fs::write(path, fresh).map_err(|error| format!("cannot write {FILE}: {error}").into())
        }
        [flag] if flag == "--check" => match fs::read_to_string(path) {
            Ok(saved) if saved.lines().eq(fresh.lines()) => Ok(()),
            Ok(_) => Err(format!("{FILE} is out of date; run `cargo xtask codegen`").into()),
            Err(error) => Err(format!("cannot read {FILE}: {error}").into()),
        },
        _ => Err(format!(
            "unknown arguments `{}`\n\n{}",
            arguments.join(" "),
            TASK.usage()
        )
        .into()),
    }
}
