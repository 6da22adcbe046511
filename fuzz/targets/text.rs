//! Fuzzes `tests/property/src/text.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(text);
