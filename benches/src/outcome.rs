//! How a benchmark fails.

pub type Result<T = ()> = std::result::Result<T, cache_runtime::BoxError>;

/// Fails the run unless what was measured is what its row says.
pub fn verify(holds: bool, claim: impl std::fmt::Display) -> Result {
    match holds {
        true => Ok(()),
        false => Err(format!("expected that {claim}").into()),
    }
}
