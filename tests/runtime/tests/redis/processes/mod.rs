//! The promises across processes that share one Redis.
//!
//! A `Worker` is a child process, for tests that kill, stall or count processes or skew a clock. A
//! `Node` is a cache of its own in the test's process. Each reaches Redis through its own proxy.

#[macro_use]
mod support;

mod checks;
mod deploys;
mod footprint;
mod garbage;
mod leases;
mod mistakes;
mod modes;
mod notices;
mod one_time;
mod purge;
mod races;
mod rollbacks;
mod subscribe;
mod tracking;
mod wall_clocks;
mod writes;
