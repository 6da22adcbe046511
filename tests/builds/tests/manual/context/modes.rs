pub use crate::app::{Cache, Db, keys};

fn given(db: Db, url: &str) {}
