//! Fuzzes `tests/property/src/entry.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(entry);
