//! Ids on the command line, and what to say of a mistake in them.

use cache_runtime::plumbing::parse::{Given, Mistake};
use cache_schema::plumbing::nearest;

use crate::failure::Failure;

/// `id=value`.
pub fn assignment(text: &str) -> Result<Given, &'static str> {
    let (id, value) = text
        .split_once('=')
        .ok_or("expected ID=VALUE, such as org=7")?;
    Ok((id.trim().to_owned(), value.to_owned()))
}

impl From<Mistake> for Failure {
    fn from(mistake: Mistake) -> Self {
        let hint = match &mistake {
            Mistake::Name { typed, known, .. } => nearest(typed, known.iter().copied())
                .map(|at| format!("; did you mean `{}`?", known[at])),
            Mistake::Ids { owner, wanted, .. } => {
                let call: String = wanted.iter().map(|id| format!(" {id}=…")).collect();
                Some(format!("; write `{owner}{call}`"))
            }
            _ => None,
        };
        Self::usage(format!("{mistake}{}", hint.unwrap_or_default()))
    }
}
