//! The benchmarks. Each module says how it measures.

mod allocations;
mod build;
mod bursts;
#[cfg(feature = "service")]
mod cleared;
mod emit;
mod fleet;
mod heap;
mod hit;
mod hit_loop;
mod index;
#[cfg(feature = "outbox")]
mod log;
#[cfg(feature = "outbox")]
mod lookups;
mod memory;
mod notice;
mod overload;
mod ratio;
mod redis_hit;
mod scale;
#[cfg(feature = "service")]
mod service;
mod steady;
mod tail;
mod trips;

use crate::bench::{Group, Role};

pub const GROUPS: &[Group] = &[
    tail::GROUP,
    hit::ONE_THREAD,
    hit::TWO_THREADS,
    index::GROUP,
    redis_hit::ONE_TASK,
    redis_hit::CHECK,
    redis_hit::MANY_TASKS,
    trips::GROUP,
    emit::GROUP,
    notice::GROUP,
    ratio::GROUP,
    memory::GROUP,
    build::GROUP,
    build::WITH_SQL,
    #[cfg(feature = "service")]
    service::GROUP,
    scale::GROUP,
    overload::GROUP,
    bursts::GROUP,
    #[cfg(feature = "service")]
    cleared::GROUP,
    #[cfg(feature = "outbox")]
    lookups::GROUP,
    #[cfg(feature = "outbox")]
    log::GROUP,
];

pub const ROLES: &[Role] = &[
    allocations::ROLE,
    bursts::ROLE,
    fleet::ROLE,
    heap::ROLE,
    notice::ROLE,
];
