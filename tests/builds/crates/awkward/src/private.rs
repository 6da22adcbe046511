//! Types that are not `pub`, and a cache of which nothing is used.

#![allow(dead_code)]

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Member {
    id: i64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tenant(i64);

impl TryFrom<i64> for Tenant {
    type Error = ();

    fn try_from(id: i64) -> Result<Self, ()> {
        (id > 0).then_some(Self(id)).ok_or(())
    }
}

impl From<Tenant> for i64 {
    fn from(tenant: Tenant) -> Self {
        tenant.0
    }
}

mod r#gen {
    /// Has neither serde, `Clone` nor `Debug`.
    pub(crate) struct Lock(std::sync::Mutex<()>);
}

#[deny(dead_code)]
mod cache {
    use super::{Member, Tenant, r#gen};

    renamed::schema!(pub(crate) "private.toml");
}
