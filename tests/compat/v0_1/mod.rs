//! A program that uses all of version 0.1. It is frozen: see `docs/compatibility.md`.

mod admin;
pub mod app;
mod building;
mod commands;
mod emits;
mod ids;
mod outbox;
mod outbox_http;
mod outbox_operations;
mod reads;
mod reports;
mod testing;
