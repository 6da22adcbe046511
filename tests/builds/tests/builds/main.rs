//! Compiles crates that use the cache, as a user would, and checks what the compiler says.

mod project;
mod run;

/// `.ci/run` picks these out by this name, and runs them beside the other tests.
#[path = "."]
mod user_crates {
    mod awkward;
    mod front_ends;
    mod init;
    mod manual;
    mod mistakes;
    mod packages;
    mod structure;
    mod ui;
}
