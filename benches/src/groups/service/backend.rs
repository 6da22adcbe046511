//! The four ways to serve the example's data. All read it with the example's provider.

use cache_runtime::Uuid;
use example_support::Db;
use saas::Helpdesk;
use saas::cache::{Cache, MembersProvider, OrgId, UserId, events};
use saas::model::Member;
use saas::providers::Providers;

use crate::json::JsonStore;
use crate::{Result, verify};

pub const MEMBERS: usize = 20;
/// Clear of the example's own sample rows.
const FIRST_ID: usize = 1 << 20;

pub enum Backend {
    Uncached(Providers),
    /// `GET`; on a miss, the query and `SET` with a TTL; `DEL` after a write.
    CacheAside(Providers, JsonStore),
    /// `emit` after a write.
    Ours(Db, Cache),
    /// The example as it is: triggers, and the outbox's `commit`.
    WithOutbox(Helpdesk),
}

/// Each member's name is a version, which starts at 0.
pub fn seed(orgs: usize) -> String {
    let id = |number: &str| format!("lpad(to_hex({FIRST_ID} + {number}), 32, '0')::uuid");
    let (own, org) = (id("n"), id(&format!("n / {MEMBERS}")));
    let users = format!("generate_series(0, {orgs} * {MEMBERS} - 1) n");
    format!(
        "INSERT INTO orgs SELECT {own} FROM generate_series(0, {orgs} - 1) n;
         INSERT INTO users SELECT {own}, '0', 'member-' || n || '@example.com' FROM {users};
         INSERT INTO members SELECT {org}, {own}, 'agent' FROM {users};
         CREATE INDEX ON members (user_id);
         ANALYZE"
    )
}

fn id(number: usize) -> Uuid {
    Uuid::from_u128((FIRST_ID + number) as u128)
}

fn key(org: &OrgId) -> String {
    format!("members:{org}")
}

impl Backend {
    pub fn uncached(db: Db) -> Self {
        Self::Uncached(Providers { db })
    }

    pub fn cache_aside(db: Db, json: JsonStore) -> Self {
        Self::CacheAside(Providers { db }, json)
    }

    pub async fn with_members<T>(&self, org: usize, answer: impl Fn(&[Member]) -> T) -> Result<T> {
        let org = OrgId::from(id(org));
        match self {
            Self::Uncached(providers) => Ok(answer(&providers.members(&org).await?)),
            Self::CacheAside(providers, json) => {
                let (mut json, key) = (json.clone(), key(&org));
                if let Some(members) = json.get::<Vec<Member>>(&key).await? {
                    return Ok(answer(&members));
                }
                let members = providers.members(&org).await?;
                json.set(&key, &members).await?;
                Ok(answer(&members))
            }
            Self::Ours(_, cache) | Self::WithOutbox(Helpdesk { cache, .. }) => {
                Ok(answer(cache.members(&org).await?.all()))
            }
        }
    }

    /// Names the organisation's first member after `version`.
    pub async fn rename(&self, org: usize, version: u64) -> Result {
        let (user, name) = (UserId::from(id(org * MEMBERS)), version.to_string());
        let email = format!("member-{}@example.com", org * MEMBERS);
        match self {
            Self::Uncached(providers) => update(&providers.db, user, name, email).await,
            Self::CacheAside(providers, json) => {
                update(&providers.db, user, name, email).await?;
                // It is spared the query for the user's organisations, which ours makes.
                json.clone().delete(&key(&id(org).into())).await.map(drop)
            }
            Self::Ours(db, cache) => {
                update(db, user, name, email).await?;
                cache.emit(events::UserUpdated { user }).await?;
                Ok(())
            }
            Self::WithOutbox(desk) => {
                let (name, email) = (name.try_into()?, email.try_into()?);
                Ok(desk.update_profile(user, name, email).await?)
            }
        }
    }
}

/// The statement of [`Helpdesk::update_profile`], without the outbox.
async fn update(db: &Db, user: UserId, name: String, email: String) -> Result {
    let update = sqlx::query("UPDATE users SET name = $2, email = $3 WHERE id = $1::uuid");
    let update = update.bind(user.to_string()).bind(name).bind(email);
    let done = update.execute(db.pool()).await?;
    verify(done.rows_affected() == 1, "a write changes one row")
}
