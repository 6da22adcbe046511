//! What an inspection amounts to.

use crate::engine::{GuardState, Inspection};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// A read would take it.
    Valid,
    /// Some guard no longer has the token that it was loaded under.
    Invalid,
    /// It can only stand in.
    Expired,
    Unreadable,
    Absent,
}

impl Inspection {
    pub fn verdict(&self) -> Verdict {
        let intact = |(_, state): &(_, GuardState)| *state == GuardState::Intact;
        match &self.value {
            None if self.unreadable => Verdict::Unreadable,
            None => Verdict::Absent,
            Some(_) if !self.guards.iter().all(intact) => Verdict::Invalid,
            Some(value) if value.expires_in.is_none() => Verdict::Expired,
            Some(_) => Verdict::Valid,
        }
    }
}

impl GuardState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Intact => "intact",
            Self::Missing => "missing",
            Self::Replaced => "replaced",
        }
    }
}
