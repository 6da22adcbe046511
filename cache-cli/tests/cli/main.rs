//! Runs the real binary, and checks what it prints and how it exits.

mod calls;
mod live;
mod support;
