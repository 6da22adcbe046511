//! The values that `cache.toml` names, and those that requests and answers carry.
#![allow(missing_docs)]

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use example_support::Text;
use serde::{Deserialize, Serialize};

use crate::cache::{CityId, DayId, PropertyId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Property {
    pub id: PropertyId,
    pub name: String,
    pub city: CityId,
    /// A night's price where no rule says otherwise.
    pub cents: u32,
    /// Left empty in the key `properties`, which `photo.changed` does not reach.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub photos: Vec<String>,
}

/// What an owner says about a property.
#[derive(Debug, Clone, Deserialize)]
pub struct Listing {
    pub name: Text,
    pub city: Text,
    pub cents: u32,
}

/// A property in a search result, with the lowest price that any of its nights has.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    pub property: PropertyId,
    pub name: String,
    pub cents: u32,
    pub photo: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Price {
    pub cents: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Booking {
    pub id: i64,
    pub guest: String,
    pub check_in: DayId,
    pub check_out: DayId,
}

/// One cell of a calendar.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Night {
    pub day: DayId,
    pub free: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Session {
    /// In seconds since 1970.
    pub expires_at: u32,
}

impl Session {
    /// A session that ends after `life`.
    pub fn lasting(life: Duration) -> Self {
        let end = since_1970().saturating_add(life).as_secs();
        Self {
            expires_at: end.try_into().unwrap_or(u32::MAX),
        }
    }

    /// How long it has left, if it has not ended.
    pub fn time_left(self) -> Option<Duration> {
        Duration::from_secs(self.expires_at.into()).checked_sub(since_1970())
    }
}

fn since_1970() -> Duration {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
}
