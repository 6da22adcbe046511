//! The typed face of the engine.

mod audit;
pub(crate) mod builder;
pub(crate) mod emit;
pub(crate) mod global;
pub(crate) mod handle;
pub(crate) mod loaded;
pub(crate) mod one_time;
pub(crate) mod providers;
pub(crate) mod read;
pub(crate) mod response;
pub(crate) mod schema;
pub(crate) mod subscription;
pub(crate) mod value;
pub(crate) mod write;
