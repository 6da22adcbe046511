//! The passes that count allocations. Counting would slow the timed rounds, so it has a binary of
//! its own, which the other one starts.

use std::alloc::System;

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn main() -> std::process::ExitCode {
    cache_bench::main()
}
