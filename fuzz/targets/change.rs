//! Fuzzes `tests/property/src/change.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(change);
