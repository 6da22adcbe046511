//! What processes agree on: the names of guards, which ones an event deletes, and the bytes that
//! they store and send. Nothing here does I/O.

pub(crate) mod build;
pub(crate) mod envelope;
pub(crate) mod event;
pub(crate) mod mode;
pub(crate) mod mode_table;
pub(crate) mod name;
pub(crate) mod notice;
pub(crate) mod other_build;
pub(crate) mod plan;
mod spelling;
pub(crate) mod target;
pub(crate) mod token;
pub(crate) mod trace_context;
