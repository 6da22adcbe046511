//! Runs the real binary, and checks what it prints and how it exits.

mod calls;
mod graph;
mod live;
mod support;
