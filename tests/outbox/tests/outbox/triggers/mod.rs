//! Generated triggers, their check and the backfill.

mod backfill;
mod check;
mod examples;
mod ids;
mod install;
mod kit;
mod names;
mod postgres;
mod relayed;
mod schema;
mod writes;
