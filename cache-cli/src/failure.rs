//! How a command ends when it does not succeed.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The call itself is wrong.
    Usage(String),
    /// The work could not be done.
    Failed(String),
    /// The command has already said what it found.
    Finding,
    /// Whoever read the output, such as `head`, has had enough.
    OutputClosed,
}

impl Failure {
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub fn report(self) -> ExitCode {
        if let Self::Usage(message) | Self::Failed(message) = &self {
            // There is nowhere left to report that this failed too.
            let _ = writeln!(io::stderr(), "error: {message}");
        }
        ExitCode::from(match self {
            Self::OutputClosed => 0,
            Self::Failed(_) | Self::Finding => 1,
            Self::Usage(_) => 2,
        })
    }
}

/// Commands print with `writeln!` and `?`, since `println!` panics on a closed pipe.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::failed(error),
        }
    }
}
