//! Custom accessors are ordinary methods on the generated types.

use crate::cache::{UserId, keys};
use crate::model::{Member, Role};

impl keys::Members {
    /// The members who administer the organisation.
    pub fn admins(&self) -> impl Iterator<Item = &Member> {
        self.filter(|member| member.role == Role::Admin)
    }
}

impl keys::RoleMap {
    /// Whether `user` is a member and administers the organisation.
    pub fn is_admin(&self, user: &UserId) -> bool {
        self.by_key(user) == Some(&Role::Admin)
    }
}

impl keys::ExchangeRates {
    /// US cents in hundredths of `currency`, if its rate is known.
    pub fn convert(&self, cents: u32, currency: &str) -> Option<u32> {
        Some((f64::from(cents) * self.by_key(currency)?).round() as u32)
    }
}
