//! The generated code, and its providers.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use cache_runtime::{BoxError, Date, Loaded, Uuid};
use serde::{Deserialize, Serialize};

cache_runtime::schema!("v0_1/cache.toml");

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub user: UserId,
    pub role: Option<String>,
}

/// Has each kind of data that serde knows, so that the fixtures hold the encoding of each.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Price {
    numbers: (i8, u16, i64, u64, f32, f64),
    letter: char,
    nothing: (),
    terms: Vec<Term>,
    by_day: BTreeMap<DayId, OrgId>,
    seller: IpAddr,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Term {
    Free,
    Days(u32),
    Between(u8, u8),
    Until { day: DayId },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Plan(pub String);

impl From<String> for Plan {
    fn from(name: String) -> Self {
        Self(name)
    }
}

impl From<Plan> for String {
    fn from(plan: Plan) -> Self {
        plan.0
    }
}

pub struct Secret(pub u8);

pub const ORG: &str = "67e55044-10b1-426f-9247-bb680e5fe0c8";

pub fn org() -> OrgId {
    ORG.parse().unwrap()
}

pub fn user() -> UserId {
    UserId::from(-5)
}

pub fn item() -> ItemId {
    ItemId::from(3)
}

pub fn day(of_february: i8) -> DayId {
    Date::new(2027, 2, of_february).unwrap().into()
}

pub fn owner() -> Member {
    Member { user: user(), role: Some("owner".into()) }
}

pub fn added() -> events::MemberAdded {
    events::MemberAdded { org: org(), user: user() }
}

pub fn booked() -> events::BookingChanged {
    events::BookingChanged { org: org(), item: item(), day: day(1)..day(3) }
}

pub fn price() -> Price {
    Price {
        numbers: (-1, 300, i64::MIN, u64::MAX, 0.5, 0.1),
        letter: 'é',
        nothing: (),
        terms: vec![Term::Free, Term::Days(7), Term::Between(1, 2), Term::Until { day: day(9) }],
        by_day: [(day(1), Uuid::max().into())].into(),
        seller: [127, 0, 0, 1].into(),
    }
}

#[derive(Clone, Default)]
pub struct Db {
    /// Changes the answer of `members` with no event.
    pub emptied: Arc<AtomicBool>,
}

impl MembersProvider for Db {
    async fn members(&self, org: &OrgId) -> Result<Vec<Member>, BoxError> {
        if Uuid::from(*org).is_nil() {
            return Err(std::io::Error::other("no such org").into());
        }
        Ok(if self.emptied.load(SeqCst) { Vec::new() } else { vec![owner()] })
    }
}

impl RoleMapProvider for Db {
    async fn role_map(&self, _: &OrgId, members: &keys::Members) -> Result<HashMap<UserId, String>, BoxError> {
        Ok(members.iter().filter_map(|member| Some((member.user, member.role.clone()?))).collect())
    }
}

impl TeamsProvider for Db {
    async fn teams(&self, _: &OrgId) -> Result<HashMap<String, Vec<Member>>, BoxError> {
        Ok([("red".into(), vec![owner()])].into())
    }
}

impl MailViewsProvider for Db {
    async fn mail_views(&self, _: &OrgId, _: &UserId) -> Result<u32, BoxError> {
        Ok(4)
    }
}

impl OpenProvider for Db {
    async fn open(&self, _: &OrgId, _: &ItemId, on: &DayId) -> Result<bool, BoxError> {
        Ok(*on == day(1))
    }

    async fn open_batch(&self, ids: &[(OrgId, ItemId, DayId)]) -> Result<Vec<bool>, BoxError> {
        Ok(ids.iter().map(|(_, _, on)| *on == day(1)).collect())
    }
}

impl SearchProvider for Db {
    async fn search(&self, _: &OrgId, _: &SlugId) -> Result<Loaded<Vec<ItemId>>, BoxError> {
        Ok(Loaded::new(vec![item()]).tag(&item()).tags([ItemId::from(4)]))
    }
}

impl PriceProvider for Db {
    async fn price(&self, plan: &PlanId, _: &DayId) -> Result<Loaded<Option<Price>>, BoxError> {
        Ok(match plan.0.as_str() {
            "pro" => Loaded::new(Some(price())).ttl(Duration::from_secs(600)),
            _ => Loaded::new(None).uncached(),
        })
    }
}

impl SecretProvider for Db {
    async fn secret(&self, _: &OrgId) -> Result<Secret, BoxError> {
        Ok(Secret(42))
    }
}

impl OrgsOfUserFanOut for Db {
    async fn orgs_of_user(&self, _: &UserId) -> Result<Vec<OrgId>, BoxError> {
        Ok(vec![org()])
    }
}

impl keys::Members {
    pub fn owners(&self) -> usize {
        self.by_role("owner").len()
    }
}

pub async fn in_memory() -> Cache {
    Cache::builder(Db::default()).build().await.unwrap()
}
