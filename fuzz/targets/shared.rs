//! Fuzzes `tests/property/src/shared.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(shared);
