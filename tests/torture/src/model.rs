//! The entries that are read, and the rows that their values are loaded from.

use std::fmt;
use std::ops::Add;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// Ids that would collide, or break a hash tag, if they were not escaped.
const TENANT_IDS: [&str; 6] = ["{a}", "a", "}{", "{}", "a}:inbox:user=0", "%7Ba%7D"];
pub(crate) const USERS: u8 = 3;
pub(crate) const DAYS: u8 = 6;
pub(crate) const PAGES: u8 = 2;
pub(crate) const ITEMS: u8 = 5;
pub(crate) const APPS: u8 = 2;
pub(crate) const FOLDERS: u8 = 64;
pub(crate) const NOTES_IN_FOLDER: u16 = 16;

/// Nanoseconds on the machine's monotonic clock, which all processes share.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

impl Time {
    pub(crate) const NEVER: Self = Self(u64::MAX);

    pub(crate) fn now() -> Self {
        let now = clock_gettime(ClockId::Monotonic);
        Self(now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64)
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_nanos() as u64))
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NEVER => f.write_str("never"),
            Self(nanos) => write!(f, "{:.6}", Duration::from_nanos(nanos).as_secs_f64()),
        }
    }
}

/// One life of one worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Process {
    /// Which worker.
    pub worker: u8,
    /// How often it had been killed before.
    pub life: u32,
}

/// A tenant, by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Tenant(pub u8);

impl Tenant {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..TENANT_IDS.len() as u8).map(Self)
    }

    /// Favours low numbers: busy tenants meet races, and quiet ones keep a stale value in sight.
    pub(crate) fn pick(rng: &mut fastrand::Rng) -> Self {
        let count = TENANT_IDS.len() as u8;
        Self(rng.u8(..count).min(rng.u8(..count)))
    }

    pub(crate) fn id(self) -> &'static str {
        TENANT_IDS[usize::from(self.0)]
    }

    pub(crate) fn app(self) -> u8 {
        self.0 % APPS
    }
}

/// A key of `cache.toml`.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Key {
    Profile,
    Inbox,
    Apps,
    Summary,
    Matcher,
    Availability,
    Search,
    Digest,
    Rates,
    Quote,
    Notes,
    Rights,
}

pub(crate) struct Limits {
    pub local_ttl: Duration,
    pub outage_ttl: Duration,
}

impl Key {
    /// Every key. The last is never served from the local tier alone.
    pub const ALL: [Self; 12] = [
        Self::Profile,
        Self::Inbox,
        Self::Apps,
        Self::Summary,
        Self::Matcher,
        Self::Availability,
        Self::Search,
        Self::Digest,
        Self::Rates,
        Self::Quote,
        Self::Notes,
        Self::Rights,
    ];

    /// Stated here and not taken from the generated graph, which is under test.
    pub(crate) fn limits(self) -> Limits {
        let (local, outage) = match self {
            Self::Rights => (0, 0),
            Self::Profile | Self::Digest => (300, 1000),
            _ => (100, 1000),
        };
        Limits {
            local_ttl: Duration::from_millis(local),
            outage_ttl: Duration::from_millis(outage),
        }
    }

    /// One of this key's entries, at random.
    pub(crate) fn pick(self, tenant: Tenant, rng: &mut fastrand::Rng) -> Entry {
        let params = match self {
            Self::Inbox | Self::Summary | Self::Rights => USERS.into(),
            Self::Availability => DAYS.into(),
            Self::Search | Self::Digest => PAGES.into(),
            Self::Notes => u16::from(FOLDERS) * NOTES_IN_FOLDER,
            _ => 1,
        };
        self.entry(tenant, rng.u16(..params))
    }

    /// The entry with this user, day, page or note; 0 if the key has none.
    pub fn entry(self, tenant: Tenant, param: u16) -> Entry {
        let key = self;
        Entry { key, tenant, param }
    }
}

/// A key with its ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub(crate) key: Key,
    pub(crate) tenant: Tenant,
    pub(crate) param: u16,
}

/// A row of the source of truth. Each has one event, which reaches every key that reads it.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Row {
    Org(Tenant),
    Profile(Tenant),
    Member(Tenant, u8),
    Broadcast(Tenant),
    App(u8),
    Day(Tenant, u8),
    Item(Tenant, u8),
    Price(Tenant),
    Folder(Tenant, u8),
}

impl Row {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let of_tenant = |tenant| {
            [Self::Org, Self::Profile, Self::Broadcast, Self::Price]
                .map(|row| row(tenant))
                .into_iter()
                .chain((0..USERS).map(move |user| Self::Member(tenant, user)))
                .chain((0..DAYS).map(move |day| Self::Day(tenant, day)))
                .chain((0..FOLDERS).map(move |folder| Self::Folder(tenant, folder)))
                .chain((0..ITEMS).map(move |item| Self::Item(tenant, item)))
        };
        (Tenant::all().flat_map(of_tenant)).chain((0..APPS).map(Self::App))
    }
}

/// How often a row has been written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version(pub u64);

/// What every provider returns.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Value {
    /// The entry that the provider was asked for.
    pub entry: Entry,
    /// What it was loaded from, directly or through its sources.
    pub rows: Vec<(Row, Version)>,
    /// Where the provider ran.
    pub loader: Process,
    /// When the provider returned.
    pub loaded: Time,
}

/// What a one-time token stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ticket {
    /// Whom it was issued to.
    pub tenant: Tenant,
    /// Where it was issued.
    pub issuer: Process,
    /// When, which makes it unique.
    pub issued: Time,
}
