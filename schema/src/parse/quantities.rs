//! Readers of durations, sizes and numbers.

use std::time::Duration;

use toml::de::DeValue;

use super::values::Value;
use crate::limits;
use crate::report::{Report, shown};

const DURATIONS: &str = r#"a number and a unit, such as "250ms", "15m", "1h 30m" or "30 days""#;

pub(super) fn duration(value: Value<'_>, report: &mut Report) -> Option<Duration> {
    let DeValue::String(text) = value.toml else {
        return value.expected("a duration", DURATIONS, report);
    };
    let (why, fix) = match parse_duration(text) {
        Ok(duration) => return Some(duration),
        Err(BadDuration::CapitalM) => (
            "is ambiguous: `M` could be minutes or months",
            "write `m` or `months`".to_owned(),
        ),
        Err(BadDuration::TooLong) => ("is longer than 10 years", "shorten it".to_owned()),
        Err(BadDuration::NoUnit) => ("lacks a unit", format!("write {DURATIONS}")),
        Err(BadDuration::UnknownUnit) => (
            "has an unknown unit",
            "use `ms`, `s`, `m`, `h`, `d`, `w`, `months` or `y`".to_owned(),
        ),
        Err(BadDuration::Malformed) => ("is malformed", format!("write {DURATIONS}")),
    };
    report.invalid(
        value.span,
        format!("the duration `{}` {why}", shown(text)),
        fix,
    );
    None
}

/// A duration that the store can count: it works in milliseconds.
pub(super) fn nonzero_duration(value: Value<'_>, report: &mut Report) -> Option<Duration> {
    let duration = duration(value, report)?;
    if duration < Duration::from_millis(1) {
        report.invalid(
            value.span,
            "this duration must be at least 1ms",
            "lengthen it",
        );
        return None;
    }
    Some(duration)
}

/// A duration, or `"off"`, with which a key undoes its tier's setting.
pub(super) fn duration_or_off(value: Value<'_>, report: &mut Report) -> Option<Option<Duration>> {
    match value.toml {
        DeValue::String(text) if text.eq_ignore_ascii_case("off") => Some(None),
        _ => duration(value, report).map(Some),
    }
}

enum BadDuration {
    CapitalM,
    TooLong,
    NoUnit,
    UnknownUnit,
    Malformed,
}

fn parse_duration(text: &str) -> Result<Duration, BadDuration> {
    let mut rest = text.trim();
    let mut total = Duration::ZERO;
    // Term by term, since humantime reads `M` as months and `1 5m` as fifteen minutes.
    loop {
        let (number, after) = split_while(rest, |c| c.is_ascii_digit() || c == '.');
        let (unit, after) = split_while(after.trim_start(), char::is_alphabetic);
        match (number, unit) {
            ("", _) => return Err(BadDuration::Malformed),
            ("0", "") if after.is_empty() => return Ok(total),
            (_, "") if after.is_empty() => return Err(BadDuration::NoUnit),
            (_, "") => return Err(BadDuration::Malformed),
            (_, "M") => return Err(BadDuration::CapitalM),
            _ => {}
        }
        let term =
            humantime::parse_duration(&format!("{number}{}", short_unit(&unit.to_lowercase())));
        total = total.saturating_add(term.map_err(|error| match error {
            humantime::DurationError::UnknownUnit { .. } => BadDuration::UnknownUnit,
            humantime::DurationError::NumberOverflow if !number.contains('.') => {
                BadDuration::TooLong
            }
            _ => BadDuration::Malformed,
        })?);
        if total > limits::DURATION {
            return Err(BadDuration::TooLong);
        }
        rest = after.trim_start();
        if rest.is_empty() {
            return Ok(total);
        }
    }
}

/// humantime spells out every unit from seconds up, but not this one.
fn short_unit(unit: &str) -> &str {
    if matches!(unit, "millisecond" | "milliseconds") {
        "ms"
    } else {
        unit
    }
}

fn split_while(text: &str, keep: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !keep(c)).unwrap_or(text.len()))
}

pub(super) fn jitter(value: Value<'_>, report: &mut Report) -> Option<f64> {
    let fix = "a share of `ttl`, such as `0.1` for a tenth";
    let share = match value.toml {
        DeValue::Float(float) => float.as_str().parse().ok(),
        DeValue::Integer(_) => (whole(value) == Some(0)).then_some(0.0),
        _ => return value.expected("a number", fix, report),
    };
    let share = share.filter(|share| (0.0..1.0).contains(share));
    if share.is_none() {
        report.invalid(
            value.span,
            "`jitter` must be at least 0 and below 1",
            format!("write {fix}"),
        );
    }
    share
}

pub(super) fn version(value: Value<'_>, report: &mut Report) -> Option<u64> {
    let version = whole(value);
    if version.is_none() {
        report.invalid(
            value.span,
            "`version` must be a whole number, 0 or more",
            "write `version = 1`",
        );
    }
    version
}

pub(super) fn weight(value: Value<'_>, report: &mut Report) -> Option<u64> {
    let bytes = match value.toml {
        DeValue::String(text) => parse_size(text),
        _ => whole(value),
    };
    let bytes = bytes.filter(|&bytes| bytes > 0);
    if bytes.is_none() {
        let fix =
            r#"write a number of bytes, or a whole number and a unit, such as "4 KiB" or "2 MB""#;
        report.invalid(
            value.span,
            "`weight` must be a size of at least one byte",
            fix,
        );
    }
    bytes
}

fn parse_size(text: &str) -> Option<u64> {
    let (number, unit) = split_while(text.trim(), |c| c.is_ascii_digit());
    let unit: u64 = match &*unit.trim_start().to_ascii_lowercase() {
        "" | "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "kib" => 1 << 10,
        "mib" => 1 << 20,
        "gib" => 1 << 30,
        _ => return None,
    };
    unit.checked_mul(number.parse().ok()?)
}

fn whole(value: Value<'_>) -> Option<u64> {
    let DeValue::Integer(integer) = value.toml else {
        return None;
    };
    u64::from_str_radix(integer.as_str(), integer.radix()).ok()
}
