//! The checks that the fuzzers run, on seeded damage and on input that no fuzzer would reach.

mod damage;
mod depth;
mod findings;
mod lengths;
