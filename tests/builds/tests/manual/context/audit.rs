pub use crate::app::{Cache, Db};

fn given(db: Db, url: &str) {}
