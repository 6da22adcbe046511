//! What a run is asked to do.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

/// The command line.
pub const USAGE: &str = "\
cargo xtask torture --seed N --seconds S [options]
    --topology standalone|sentinel|cluster   the default is standalone
    --burst N          how many reads a scanning task makes between pauses; the default is 100
    --trust-failover   sets distrust_failover(false), so the run should find violations";

const BURST: u32 = 100;

/// How Redis is deployed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topology {
    /// One server.
    Standalone,
    /// A primary, a replica and three sentinels.
    Sentinel,
    /// Three primaries, each with a replica.
    Cluster,
}

/// The settings of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// Decides the faults and the workload, but not how they interleave.
    pub seed: u64,
    /// For how long new faults begin.
    pub seconds: u32,
    /// How Redis is deployed.
    pub topology: Topology,
    /// How many reads a scanning task makes between pauses.
    pub burst: u32,
    /// Turns off the new epoch after a restart or a failover.
    pub trust_failover: bool,
}

impl Options {
    /// Reads the arguments that [`USAGE`] lists.
    pub fn parse(arguments: &[String]) -> Result<Self, String> {
        let (mut seed, mut seconds) = (None, None::<NonZeroU32>);
        let (mut topology, mut burst, mut trust_failover) = (Topology::Standalone, BURST, false);
        let mut arguments = arguments.iter();
        while let Some(name) = arguments.next() {
            match name.as_str() {
                "--seed" => seed = Some(value(name, arguments.next())?),
                "--seconds" => seconds = Some(value(name, arguments.next())?),
                "--topology" => topology = value(name, arguments.next())?,
                "--burst" => burst = value(name, arguments.next())?,
                "--trust-failover" => trust_failover = true,
                _ => return Err(format!("unknown argument `{name}`")),
            }
        }
        Ok(Self {
            seed: seed.ok_or("`--seed` is required")?,
            seconds: seconds.ok_or("`--seconds` is required")?.get(),
            topology,
            burst,
            trust_failover,
        })
    }
}

fn value<T: FromStr<Err: fmt::Display>>(name: &str, text: Option<&String>) -> Result<T, String> {
    let text = text.ok_or_else(|| format!("`{name}` needs a value"))?;
    (text.parse()).map_err(|problem| format!("`{name} {text}`: {problem}"))
}

impl FromStr for Topology {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "standalone" => Ok(Self::Standalone),
            "sentinel" => Ok(Self::Sentinel),
            "cluster" => Ok(Self::Cluster),
            _ => Err("expected standalone, sentinel or cluster"),
        }
    }
}

impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (topology, seed, seconds) = (self.topology, self.seed, self.seconds);
        write!(f, "{topology:?}, seed {seed}, {seconds} s")
    }
}
