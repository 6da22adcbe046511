//! Generated triggers, their check and the backfill.

mod backfill;
mod check;
mod examples;
mod ids;
mod install;
pub mod kit;
mod migrations;
mod names;
mod neighbours;
mod postgres;
mod relayed;
mod roles;
pub mod schema;
mod types;
mod writes;
