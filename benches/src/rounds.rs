//! Alternating rounds, so that whatever else the machine does falls on all contenders alike.

use std::time::Duration;

use crate::Result;

pub const OURS: &str = "ours";

/// Something that can be measured once more.
pub struct Contender<'a, T = f64> {
    name: &'static str,
    round: Box<dyn FnMut() -> Result<T> + 'a>,
}

impl<'a, T> Contender<'a, T> {
    pub fn new(name: &'static str, round: impl FnMut() -> Result<T> + 'a) -> Self {
        Self {
            name,
            round: Box::new(round),
        }
    }
}

/// One contender's result in each round.
pub struct Series<T = f64> {
    pub name: &'static str,
    pub rounds: Vec<T>,
}

/// Gives each contender `rounds` turns. Each round starts with another of them.
pub fn alternate<T>(
    rounds: usize,
    mut contenders: Vec<Contender<'_, T>>,
) -> Result<Vec<Series<T>>> {
    let empty = |contender: &Contender<'_, T>| Series {
        name: contender.name,
        rounds: Vec::new(),
    };
    let mut all: Vec<Series<T>> = contenders.iter().map(empty).collect();
    for round in 0..rounds {
        for turn in 0..contenders.len() {
            let at = (round + turn) % contenders.len();
            let Contender { name, round } = &mut contenders[at];
            let result = round().map_err(|error| format!("{name}: {error}"))?;
            all[at].rounds.push(result);
        }
    }
    Ok(all)
}

/// One figure out of each result.
pub fn select<T>(all: &[Series<T>], figure: impl Fn(&T) -> f64) -> Vec<Series> {
    let select = |series: &Series<T>| Series {
        name: series.name,
        rounds: series.rounds.iter().map(&figure).collect(),
    };
    all.iter().map(select).collect()
}

/// The least sample that `share` of them do not exceed.
pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (sorted.len() as f64 * share).ceil() as usize;
    sorted[rank.max(1) - 1]
}

pub fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

/// The seconds that each of `count` operations took.
pub fn each(total: Duration, count: u64) -> f64 {
    total.as_secs_f64() / count as f64
}
