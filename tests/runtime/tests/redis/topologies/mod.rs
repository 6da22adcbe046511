//! The cache on standalone Redis, Sentinel and Cluster: connecting to each, and their faults.

mod acl;
mod connecting;
mod deferred;
mod failover;
mod garbage;
mod hosted;
mod memory;
mod outages;
mod refusals;
mod resharding;
mod support;
mod tls;
