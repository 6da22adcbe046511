//! Fuzzes `tests/property/src/sql.rs`.

#![cfg_attr(fuzzing, no_main)]

cache_fuzz::target!(sql);
