use std::sync::OnceLock;

use crate::Error;

/// Where `install()` puts a cache.
#[derive(Debug)]
pub struct Global<S>(OnceLock<S>);

#[allow(missing_docs)]
impl<S> Global<S> {
    pub const fn empty() -> Self {
        Self(OnceLock::new())
    }

    pub fn install(&self, cache: S) -> Result<(), Error> {
        self.0.set(cache).map_err(|_| Error::AlreadyInstalled)
    }

    pub fn get(&self) -> Result<&S, Error> {
        self.0.get().ok_or(Error::NotInstalled)
    }
}
