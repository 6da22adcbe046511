//! Keys with `sql`: their triggers, lookups, deploys and gate.

#[macro_use]
mod key;

pub mod build;
mod catalog;
mod deploys;
mod forum;
mod gate;
mod generated;
mod lookups;
mod max_lag;
mod migrations;
mod mistakes;
mod random_migrations;
mod relay;
mod values;
mod writes;
