//! Compiles crates that use the cache, as a user would, and checks what the compiler says.

mod awkward;
mod front_ends;
mod init;
mod manual;
mod mistakes;
mod packages;
mod project;
mod run;
mod structure;
mod ui;
