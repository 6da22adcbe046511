//! The ids and values. Each value follows from its number, so a reader can tell a wrong one.

use cache_runtime::Uuid;
use serde::{Deserialize, Serialize};

use crate::cache::{ItemId, OrgId, ShopId, SiteId};

/// About 100 bytes of JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub number: u64,
    pub name: String,
    pub email: String,
    pub joined: u64,
    pub active: bool,
}

impl Member {
    pub fn new(number: u64) -> Self {
        Self {
            number,
            name: format!("user-{number:06}"),
            email: format!("user-{number:06}@example.com"),
            joined: 1_700_000_000 + number,
            active: !number.is_multiple_of(7),
        }
    }

    pub fn list(count: usize) -> Vec<Self> {
        (0..count as u64).map(Self::new).collect()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Document {
    pub number: u64,
    pub members: Vec<Member>,
}

impl Document {
    /// One of about `bytes` as JSON.
    pub fn new(number: u64, bytes: usize) -> Self {
        Self {
            number,
            members: Member::list(Self::members_in(bytes)),
        }
    }

    pub fn members_in(bytes: usize) -> usize {
        bytes / 104
    }

    /// Cheap enough for a timed loop.
    pub fn is(&self, number: u64, bytes: usize) -> bool {
        self.number == number && self.members.len() == Self::members_in(bytes)
    }
}

pub fn blob(number: u64, bytes: usize) -> String {
    let digits = number.to_string();
    "0".repeat(bytes.saturating_sub(digits.len())) + &digits
}

/// An id that stands for a number.
pub trait Numbered {
    fn of(number: u64) -> Self;
    fn number(&self) -> u64;
}

impl Numbered for ShopId {
    fn of(number: u64) -> Self {
        number.cast_signed().into()
    }

    fn number(&self) -> u64 {
        i64::from(*self).cast_unsigned()
    }
}

impl Numbered for ItemId {
    fn of(number: u64) -> Self {
        number.cast_signed().into()
    }

    fn number(&self) -> u64 {
        i64::from(*self).cast_unsigned()
    }
}

/// An entry of a tenant that has [`PER_TENANT`].
pub type Seat = (ShopId, ItemId);
pub const PER_TENANT: u64 = 100;

impl Numbered for Seat {
    fn of(number: u64) -> Self {
        (ShopId::of(number / PER_TENANT), ItemId::of(number))
    }

    fn number(&self) -> u64 {
        self.1.number()
    }
}

impl Numbered for OrgId {
    fn of(number: u64) -> Self {
        Uuid::from_u64_pair(fastrand::Rng::with_seed(number).u64(..), number).into()
    }

    fn number(&self) -> u64 {
        Uuid::from(*self).as_u64_pair().1
    }
}

impl Numbered for SiteId {
    fn of(number: u64) -> Self {
        format!("customer-site-{number:06}").into()
    }

    fn number(&self) -> u64 {
        let text = self.to_string();
        let digits = text.trim_start_matches("customer-site-");
        digits.parse().expect("ids come from `of`")
    }
}

/// `0..count` in an order that depends on `seed` alone.
pub fn shuffled(count: u64, seed: u64) -> Vec<u64> {
    let mut numbers: Vec<u64> = (0..count).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut numbers);
    numbers
}
