//! What the tests and their child processes share.

pub mod app;
