//! What a run is asked to do.

use std::fmt;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The command line.
pub const USAGE: &str = "\
cargo xtask torture --seed N --seconds S [options]
    --topology standalone|sentinel|cluster|postgres   the default is standalone
    --mode tracking|polling|mixed   which workers track; the default is mixed
    --profile hot|tail|store        what they read; the default is hot
    --burst N          how many reads a scanning task makes between pauses; the default is 100
    --beside PROGRAM   another build of this program, such as the last release's, runs workers 1 and 3
    --trust-failover   sets distrust_failover(false), so the run should find violations";

const BURST: u32 = 100;

/// What the workers share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Topology {
    /// One server.
    Standalone,
    /// A primary, a replica and three sentinels.
    Sentinel,
    /// Three primaries, each with a replica.
    Cluster,
    /// No Redis, and a log of invalidations in PostgreSQL.
    Postgres,
}

/// Which workers have Redis track their reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// All.
    Tracking,
    /// None.
    Polling,
    /// Two do, one has it turned off, and the last is behind links that drop every push.
    Mixed,
}

/// What most reads are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Profile {
    /// Local hits of a few entries.
    Hot,
    /// Reads of thousands of entries, at random.
    Tail,
    /// Reads of hundreds, with a local tier that holds few of them, so that they go to the store.
    Store,
}

impl Profile {
    /// How many folders of notes each tenant uses.
    pub(crate) fn folders(self) -> u8 {
        match self {
            Self::Hot | Self::Tail => crate::model::FOLDERS,
            Self::Store => 4,
        }
    }
}

/// The settings of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// Decides the faults and the workload, but not how they interleave.
    pub seed: u64,
    /// For how long new faults begin.
    pub seconds: u32,
    /// What the workers share.
    pub topology: Topology,
    /// Which workers track.
    pub mode: Mode,
    /// What most reads are.
    pub profile: Profile,
    /// How many reads a scanning task makes between pauses.
    pub burst: u32,
    /// Turns off the new epoch after a restart or a failover.
    pub trust_failover: bool,
    /// Another build of the program, which runs the workers with odd numbers.
    pub beside: Option<PathBuf>,
}

impl Options {
    /// Reads the arguments that [`USAGE`] lists.
    pub fn parse(arguments: &[String]) -> Result<Self, String> {
        let (mut seed, mut seconds) = (None, None::<NonZeroU32>);
        let (mut topology, mut burst, mut trust_failover) = (Topology::Standalone, BURST, false);
        let (mut mode, mut profile, mut beside) = (Mode::Mixed, Profile::Hot, None);
        let mut arguments = arguments.iter();
        while let Some(name) = arguments.next() {
            match name.as_str() {
                "--seed" => seed = Some(value(name, arguments.next())?),
                "--seconds" => seconds = Some(value(name, arguments.next())?),
                "--topology" => topology = value(name, arguments.next())?,
                "--mode" => mode = value(name, arguments.next())?,
                "--profile" => profile = value(name, arguments.next())?,
                "--burst" => burst = value(name, arguments.next())?,
                "--beside" => beside = Some(value(name, arguments.next())?),
                "--trust-failover" => trust_failover = true,
                _ => return Err(format!("unknown argument `{name}`")),
            }
        }
        if topology == Topology::Postgres && (trust_failover || mode != Mode::Mixed) {
            return Err("`--mode` and `--trust-failover` are for Redis".into());
        }
        Ok(Self {
            seed: seed.ok_or("`--seed` is required")?,
            seconds: seconds.ok_or("`--seconds` is required")?.get(),
            topology,
            mode,
            profile,
            burst,
            trust_failover,
            beside,
        })
    }
}

fn value<T: FromStr<Err: fmt::Display>>(name: &str, text: Option<&String>) -> Result<T, String> {
    let text = text.ok_or_else(|| format!("`{name}` needs a value"))?;
    (text.parse()).map_err(|problem| format!("`{name} {text}`: {problem}"))
}

macro_rules! choices {
    ($($choice:ident: $($name:literal $variant:ident),+;)*) => {$(
        impl FromStr for $choice {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match text {
                    $($name => Ok(Self::$variant),)+
                    _ => {
                        let [others @ .., last] = [$($name),+];
                        Err(format!("expected {} or {last}", others.join(", ")))
                    }
                }
            }
        }
    )*};
}
choices! {
    Topology: "standalone" Standalone, "sentinel" Sentinel, "cluster" Cluster, "postgres" Postgres;
    Mode: "tracking" Tracking, "polling" Polling, "mixed" Mixed;
    Profile: "hot" Hot, "tail" Tail, "store" Store;
}

impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (topology, seed, seconds) = (self.topology, self.seed, self.seconds);
        let (mode, profile) = (self.mode, self.profile);
        write!(
            f,
            "{topology:?}, {mode:?}, {profile:?}, seed {seed}, {seconds} s"
        )
    }
}
