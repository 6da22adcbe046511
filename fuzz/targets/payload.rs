//! Fuzzes `tests/property/src/payload.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(payload);
