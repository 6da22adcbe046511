//! The torture run, and each of its workers.

use std::env;
use std::process::ExitCode;

use cache_runtime::BoxError;
use cache_torture::{Options, USAGE, check, run, worker};

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let result = match arguments.as_slice() {
        [command, orders] if command == worker::COMMAND => worker::main(orders),
        _ => match Options::parse(&arguments) {
            Ok(options) => torture(&options),
            Err(problem) => {
                eprintln!("error: {problem}\n\n{USAGE}");
                return ExitCode::from(2);
            }
        },
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn torture(options: &Options) -> Result<(), BoxError> {
    let dir = tempfile::Builder::new().prefix("torture-").tempdir()?;
    let report = check(&run(options, &env::current_exe()?, dir.path())?)?;
    println!("{options}\n{report}");
    match report.violation_count() {
        0 => Ok(()),
        count => {
            let kept = dir.keep();
            Err(format!("{count} violations; the history is in {}", kept.display()).into())
        }
    }
}
