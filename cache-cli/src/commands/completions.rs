//! `cachegraph completions`.

use std::io::{self, Write};

use clap::CommandFactory;

use crate::Cli;
use crate::failure::Result;

/// Print a script that completes commands and options in your shell
#[derive(clap::Args)]
pub struct Args {
    shell: clap_complete::Shell,
}

impl Args {
    pub fn run(self) -> Result {
        // The generator panics if a write fails, as on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(
            self.shell,
            &mut Cli::command(),
            env!("CARGO_BIN_NAME"),
            &mut script,
        );
        Ok(io::stdout().write_all(&script)?)
    }
}
