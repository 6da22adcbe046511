//! Fuzzes `tests/property/src/rust.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(rust);
