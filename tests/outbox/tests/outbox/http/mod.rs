//! The HTTP sink behind a real relay on SQLite, against servers on loopback.

mod answers;
mod connections;
mod publisher;
mod requests;
mod restate;
mod server;
mod settings;
