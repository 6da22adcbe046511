//! Runs the real binary, and checks what it prints and how it exits.

mod calls;
mod check;
mod diff;
mod explain;
mod graph;
mod include;
mod init;
mod json_schema;
mod live;
mod sources;
mod sql_keys;
mod support;
