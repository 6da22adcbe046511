//! Fuzzes `tests/property/src/schema.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(schema);
