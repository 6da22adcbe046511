//! More work than the database or Redis can take at once, and values that are hard to keep.

mod app;
mod bursts;
mod loads;
mod values;
