//! What the generated API does. A test takes a [`support::World`], and `on!` lists its stores.

#[macro_use]
mod support;

mod accessors;
mod audit;
mod batches;
mod derived;
mod edges;
mod encoding;
mod expiry;
mod ids;
mod kit;
mod lifecycle;
mod limits;
mod loads;
mod memory;
mod metrics;
mod modes;
mod races;
mod ranges;
mod reads;
mod refresh;
mod stale;
mod stand_ins;
mod tags;
mod threads;

mod cache {
    cache_runtime::schema!("tests/behaviour/cache.toml");
}
