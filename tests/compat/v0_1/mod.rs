//! A program that uses all of version 0.1. It is frozen: see `docs/compatibility.md`.

mod admin;
pub mod app;
mod building;
mod commands;
mod emits;
mod ids;
mod reads;
mod reports;
mod testing;
