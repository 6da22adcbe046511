//! A module whose own items have the names that generated code uses.

#![allow(dead_code, unused_macros, non_snake_case, clippy::upper_case_acronyms)]

macro_rules! taken {
    ($($name:ident)*) => {$( struct $name; )*};
}
taken!(Result Error Option String Vec Key Index Group Graph Box Ok Err Some None From Into Clone);
taken!(Send Sync Future Duration HashMap Debug Default Sized TryFrom Shared Storage Args P GRAPH);

mod rt {}
mod core {}
mod std {}
mod serde {}
fn builder() {}

renamed::schema!("crowded.toml");
