//! The Markdown tables. Rows are printed as they are measured.

use std::fmt;

use crate::rounds::{Series, median, quantile};

#[derive(Debug, Clone, Copy)]
pub enum Unit {
    Seconds,
    Bytes,
    PerSecond,
    /// Of a whole, which is 1.
    Share,
    Times,
    Count,
}

#[derive(Debug, Clone, Copy)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    Under(f64),
    /// For a ratio of times.
    Faster(f64),
}

pub fn heading(name: &str, about: &str) {
    println!("\n## {name}\n\n{about}.\n");
    println!("|Work|Of|Figure|Spread|Ratio|Target|Met|\n|-|-|-:|-:|-:|-|-|");
}

/// A row for each contender. The first is ours, and `targets` are for its ratios to the others.
pub fn compare(work: &str, unit: Unit, all: &[Series], targets: &[(&str, Target)]) {
    let ours = median(&all[0].rounds);
    for (at, series) in all.iter().enumerate() {
        let theirs = median(&series.rounds);
        let ratio = (at > 0 && theirs != 0.0).then(|| ours / theirs);
        let target = targets.iter().find(|(name, _)| *name == series.name);
        println!(
            "|{work}|{}|{}|{}|{}|",
            series.name,
            summary(unit, &series.rounds),
            ratio.map_or(String::new(), |ratio| Unit::Times.show(ratio)),
            verdict(Unit::Times, ratio, target.map(|(_, target)| *target)),
        );
    }
}

/// A row that stands alone.
pub fn figure(work: &str, of: &str, unit: Unit, rounds: &[f64], target: Option<Target>) {
    let verdict = verdict(unit, Some(median(rounds)), target);
    println!("|{work}|{of}|{}||{verdict}|", summary(unit, rounds));
}

fn summary(unit: Unit, rounds: &[f64]) -> String {
    let [least, middle, greatest] = [0.0, 0.5, 1.0].map(|at| unit.show(quantile(rounds, at)));
    match rounds.len() {
        1 => format!("{middle}|"),
        _ => format!("{middle}|{least} to {greatest}"),
    }
}

fn verdict(unit: Unit, value: Option<f64>, target: Option<Target>) -> String {
    let Some((value, target)) = value.zip(target) else {
        return "|".to_owned();
    };
    let (text, met) = match target {
        Target::AtMost(most) => (format!("≤ {}", unit.show(most)), value <= most),
        Target::AtLeast(least) => (format!("≥ {}", unit.show(least)), value >= least),
        Target::Under(limit) => (format!("< {}", unit.show(limit)), value < limit),
        Target::Faster(times) => (format!("≤ 1/{times}"), value * times <= 1.0),
    };
    format!("{text}|{}", if met { "yes" } else { "**no**" })
}

impl Unit {
    fn show(self, value: f64) -> String {
        let (scale, suffix) = match (self, value.abs()) {
            (Self::Share, _) => return format!("{:.3}%", value * 100.0),
            (Self::Seconds, ..1e-6) => (1e9, " ns"),
            (Self::Seconds, ..1e-3) => (1e6, " µs"),
            (Self::Seconds, ..1.0) => (1e3, " ms"),
            (Self::Seconds, _) => (1.0, " s"),
            (Self::Bytes, ..1e4) => (1.0, " B"),
            (Self::Bytes, ..1e6) => (1e-3, " KB"),
            (Self::Bytes, _) => (1e-6, " MB"),
            (Self::PerSecond, _) => (1.0, "/s"),
            (Self::Times, _) => (1.0, "×"),
            (Self::Count, _) => (1.0, ""),
        };
        format!("{}{suffix}", Rounded(value * scale))
    }
}

/// Three significant digits, or all that are before the point.
struct Rounded(f64);

impl fmt::Display for Rounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = match self.0.fract() == 0.0 {
            true => 0,
            false => (2.0 - self.0.abs().log10().floor()).max(0.0) as usize,
        };
        write!(f, "{:.decimals$}", self.0)
    }
}
