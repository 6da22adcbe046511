//! The HTTP sink behind a real relay on SQLite, against servers on loopback.

mod answers;
mod connections;
mod requests;
mod restate;
mod server;
mod settings;
mod site;
