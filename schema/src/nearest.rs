//! Finds the name that a misspelt one was meant to be.

use crate::limits;

/// The position of the candidate nearest to `typed`, if any is near. Letter case, full-width
/// forms and the choice of separator count for nothing.
pub fn nearest<'a>(typed: &str, candidates: impl Iterator<Item = &'a str>) -> Option<usize> {
    if typed.len() > limits::NAME_BYTES {
        return None;
    }
    let typed = fold(typed);
    let allowed = (typed.len() / 3).max(1).min(typed.len().saturating_sub(1));
    candidates
        .enumerate()
        .filter(|(_, candidate)| candidate.len() <= limits::NAME_BYTES)
        .map(|(at, candidate)| (at, fold(candidate)))
        .filter(|(_, candidate)| candidate.len().abs_diff(typed.len()) <= allowed)
        .map(|(at, candidate)| (strsim::osa_distance(&typed, &candidate), at))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, at)| at)
}

fn fold(name: &str) -> String {
    let narrow = |c: char| match c {
        '！'..='～' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
        _ => c,
    };
    let name: String = name.chars().map(narrow).collect();
    name.to_lowercase().replace(['_', '-', '.', ' '], "")
}
