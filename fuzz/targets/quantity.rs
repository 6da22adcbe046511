//! Fuzzes `tests/property/src/quantity.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(quantity);
