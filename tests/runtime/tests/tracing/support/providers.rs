use std::sync::{Arc, Mutex};

use cache_runtime::{BoxError, Loaded};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::cache::*;

/// A value whose serde code can fail, and then quotes it as serde's own errors do.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Secret(pub String, pub Flaw);

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Flaw {
    #[default]
    None,
    Unencodable,
    Undecodable,
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.1 {
            Flaw::Unencodable => Err(ser::Error::custom(format!("cannot write {}", self.0))),
            _ => (&self.0, self.1).serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match <(String, Flaw)>::deserialize(deserializer)? {
            (text, Flaw::Undecodable) => Err(de::Error::unknown_variant(&text, &[])),
            (text, flaw) => Ok(Self(text, flaw)),
        }
    }
}

#[derive(Clone, Default)]
pub struct Db {
    pub password: Arc<Mutex<Secret>>,
}

impl StockProvider for Db {
    async fn stock(&self, _: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        // A query that is not the first thing its provider does.
        tokio::task::yield_now().await;
        Ok(tracing::info_span!("query").in_scope(|| 1))
    }
}

impl OfferProvider for Db {
    async fn offer(&self, _: &OrgId, _: &ItemId, stock: &keys::Stock) -> Result<u64, BoxError> {
        Ok(**stock)
    }
}

impl MembersProvider for Db {
    async fn members(&self, _: &OrgId) -> Result<u64, BoxError> {
        Ok(1)
    }
}

impl SearchProvider for Db {
    async fn search(&self, _: &OrgId) -> Result<Loaded<u64>, BoxError> {
        Ok(Loaded::new(1))
    }
}

impl PasswordProvider for Db {
    async fn password(&self, _: &OrgId) -> Result<Secret, BoxError> {
        Ok(self.password.lock().unwrap().clone())
    }
}

impl PinProvider for Db {
    async fn pin(&self, org: &OrgId) -> Result<Secret, BoxError> {
        self.password(org).await
    }
}

/// User 0 is in no org, and the answer for a negative one fails.
impl OrgsOfUserFanOut for Db {
    async fn orgs_of_user(&self, user: &UserId) -> Result<Vec<OrgId>, BoxError> {
        let _query = tracing::info_span!("fan-out query");
        match user.to_string().parse::<i64>()? {
            ..0 => Err("the database is down".into()),
            0 => Ok(Vec::new()),
            _ => Ok(vec![super::acme()]),
        }
    }
}
