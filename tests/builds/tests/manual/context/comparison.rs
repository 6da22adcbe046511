pub use redis::AsyncTypedCommands;

pub use crate::app::{Cache, ItemId, OrgId, events};

fn given(redis: &mut redis::aio::MultiplexedConnection, cache: Cache, org: OrgId, item: ItemId) {}
