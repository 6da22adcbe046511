//! Fuzzes `tests/property/src/notice.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(notice);
