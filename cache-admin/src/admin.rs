use std::fmt;
use std::sync::Arc;

use axum::Router;
use axum::routing::any;
use cache_runtime::{Handle, Schema, plumbing};

use crate::Authoriser;
use crate::serve::serve;
use crate::shared::Shared;

/// Builds the admin routes of one cache.
#[must_use]
pub struct Admin(Shared);

impl Admin {
    /// The routes of `cache`, for those whom `authoriser` allows.
    pub fn new<S: Schema>(cache: &Handle<S>, authoriser: impl Authoriser) -> Self {
        Self(Shared {
            cache: plumbing::untyped(cache),
            emitter: Box::new(cache.clone()),
            authoriser: Box::new(authoriser),
            sets_modes: false,
            #[cfg(feature = "page")]
            page: crate::page::Page::new(S::VIEW),
            #[cfg(feature = "outbox")]
            outbox: None,
        })
    }

    /// Adds `POST /mode`, which sets a key's mode. The authoriser is asked about
    /// [`Action::SetMode`](crate::Action::SetMode).
    ///
    /// Without this call the route answers 404, because an older authoriser may allow every action
    /// that it does not know.
    pub fn allow_set_mode(mut self) -> Self {
        self.0.sets_modes = true;
        self
    }

    /// Adds the outbox's status and dead letters. Without it, those routes answer 404.
    #[cfg(feature = "outbox")]
    pub fn outbox<DB: cache_outbox::Database>(mut self, outbox: cache_outbox::Outbox<DB>) -> Self {
        self.0.outbox = Some(Box::new(outbox));
        self
    }

    /// The router, which answers every path under its prefix.
    ///
    /// Give it to `Router::nest_service`. `nest` works too, but leaves the prefix with a trailing
    /// slash to the application.
    pub fn router(self) -> Router {
        Router::new()
            .route("/", any(serve))
            .route("/{*path}", any(serve))
            .with_state(Arc::new(self.0))
    }
}

impl fmt::Debug for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin").finish_non_exhaustive()
    }
}
