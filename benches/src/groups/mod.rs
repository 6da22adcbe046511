//! The benchmarks. Each module says how it measures.

mod allocations;
mod hit;
mod hit_loop;
mod index;
mod redis_hit;
mod steady;

use crate::Result;
use crate::bench::Bench;

/// One table of the report.
pub struct Group {
    pub name: &'static str,
    pub about: &'static str,
    pub run: fn(&Bench) -> Result,
}

/// What a process that a group has started does, given its arguments.
pub struct Role {
    pub name: &'static str,
    pub run: fn(&Bench, &[String]) -> Result,
}

pub const GROUPS: &[Group] = &[
    hit::ONE_THREAD,
    hit::WIDE,
    hit::TWO_THREADS,
    index::GROUP,
    steady::GROUP,
    redis_hit::ONE_TASK,
    redis_hit::CHECK,
    redis_hit::MANY_TASKS,
];

pub const ROLES: &[Role] = &[allocations::ROLE];
