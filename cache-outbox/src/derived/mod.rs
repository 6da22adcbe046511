//! Invalidation for keys with `sql`. `docs/triggers.md` states the rules.
//!
//! The build gives a plan for each table that its queries read. That plan's triggers record a
//! `change` for each written row, and `resolve` works out the entries that it made stale, with
//! `lookup` where an id is in another table. Plans are `stored` in the database, so that any
//! build can do this for any other.

mod change;
pub(crate) mod field;
mod finder;
mod lookup;
mod plans;
pub(crate) mod resolve;
pub(crate) mod stored;
mod table;

pub(crate) use change::Change;
pub(crate) use plans::Plans;
pub(crate) use table::{Field, IS_CHANGE, PlanId, Tracked};
