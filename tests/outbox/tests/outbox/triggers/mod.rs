//! Generated triggers, their check and the backfill.

mod backfill;
mod check;
mod examples;
mod ids;
mod install;
pub mod kit;
mod names;
mod postgres;
mod relayed;
pub mod schema;
mod writes;
