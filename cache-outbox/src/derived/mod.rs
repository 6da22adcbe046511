//! Invalidation for keys with `sql`. `docs/outbox.md` states the rules.
//!
//! The build gives a plan for each table that its queries read. That plan's triggers record a
//! `change` for each written row, and `resolve` works out the entries that it made stale, with
//! `lookup` where an id is in another table. Plans are `stored` in the database, so that any
//! build can do this for any other.
//!
//! # Stored formats
//!
//! A plan is the compact JSON of `cache_sql`'s `TablePlan`, and its fingerprint is the XXH3-64 of that
//! text, in 16 hex digits. A relay acts only on a plan that encodes to its fingerprint again. The rows
//! of any other plan wait, as those of an unknown event do.
//!
//! `cache_outbox_plans` holds each `fingerprint` and `plan`. Its `used_ms` is when a process last marked
//! the plan as used. Its `cleared_for` is a hash of the triggers' state when the plan's keys were last
//! cleared, and is empty if they must be cleared. A plan stays after its triggers are dropped, since
//! rows may still name it. Delete one by hand only after the retention.
//!
//! A plan's triggers are called `cachesql_<fingerprint>_<write>`, and their rows have the `type`
//! `cachesql:<fingerprint>`. An update that changes a recorded field writes two rows. A payload looks
//! like `{"write": "update", "changed": "010", "fields": [7, ["a", "b"], null]}`:
//!
//! - `write` is `insert`, `update` or `delete`.
//! - `changed` has a digit for each column that an edge lists in `on_update`, in sorted order. It is 1
//!   if the update changed that column.
//! - `fields` has the row's ids, then its arrays of ids, and then the values that lookups start from.
//!   Each group is sorted by column, and then by form: `uuid`, `string`, `int`, `date`, `bool`.
//! - An id is spelled as in an event's payload. A lookup's value is the database's text for it, or
//!   `{"hex": "…"}` for bytes on MySQL and SQLite. SQLite's integers are numbers.
//! - `null` is NULL, and clears nothing along that edge. `{}` is a value that the trigger could not
//!   spell, and stands for every value.
//! - A payload that is `{}`, or that cannot be read, stands for every row of the table.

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
