//! What the routes work on, without the application's types, so that they compile once.

use std::pin::Pin;

use axum::http::request::Parts;
#[cfg(feature = "outbox")]
use cache_outbox::{DeadLetter, DeadLetters, Outbox, Status};
use cache_runtime::plumbing::{Occurrence, Untyped};
use cache_runtime::{CorrelationId, Emit, Error, Handle, Schema};

use crate::{Action, Authoriser, Caller, Refusal};

type Pending<'a, T, E> = Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'a>>;

pub(crate) struct Shared {
    pub cache: Untyped,
    pub emitter: Box<dyn Emitter>,
    pub authoriser: Box<dyn AnyAuthoriser>,
    pub sets_modes: bool,
    #[cfg(feature = "page")]
    pub page: crate::page::Page,
    #[cfg(feature = "outbox")]
    pub outbox: Option<Box<dyn AnyOutbox>>,
}

#[cfg(feature = "outbox")]
impl Shared {
    pub fn outbox(&self) -> Result<&dyn AnyOutbox, crate::failure::Failure> {
        let outbox = self.outbox.as_deref();
        outbox.ok_or(crate::failure::Failure::NoOutbox)
    }
}

pub(crate) trait AnyAuthoriser: Send + Sync {
    fn ask(&self, request: Parts, action: Action) -> Pending<'_, Caller, Refusal>;
}

impl<A: Authoriser> AnyAuthoriser for A {
    fn ask(&self, request: Parts, action: Action) -> Pending<'_, Caller, Refusal> {
        Box::pin(self.authorise(request, action))
    }
}

pub(crate) trait Emitter: Send + Sync {
    fn emit(&self, event: &Occurrence, id: Option<CorrelationId>) -> Result<Emit<'_>, Error>;
}

impl<S: Schema> Emitter for Handle<S> {
    // Through the schema's own event, so that an id's type can refuse what subscribers could not read.
    fn emit(&self, event: &Occurrence, id: Option<CorrelationId>) -> Result<Emit<'_>, Error> {
        let emit = Handle::emit(self, S::from_occurrence(event)?);
        Ok(id.into_iter().fold(emit, Emit::correlation_id))
    }
}

#[cfg(feature = "outbox")]
pub(crate) trait AnyOutbox: Send + Sync {
    fn status(&self) -> Pending<'_, Status, cache_outbox::Error>;
    fn dead(
        &self,
        which: DeadLetters,
        limit: u32,
    ) -> Pending<'_, Vec<DeadLetter>, cache_outbox::Error>;
    fn replay(&self, which: DeadLetters) -> Pending<'_, u64, cache_outbox::Error>;
}

#[cfg(feature = "outbox")]
impl<DB: cache_outbox::Database> AnyOutbox for Outbox<DB> {
    fn status(&self) -> Pending<'_, Status, cache_outbox::Error> {
        Box::pin(Outbox::status(self))
    }

    fn dead(
        &self,
        which: DeadLetters,
        limit: u32,
    ) -> Pending<'_, Vec<DeadLetter>, cache_outbox::Error> {
        Box::pin(async move { self.dead_letters(&which, limit).await })
    }

    fn replay(&self, which: DeadLetters) -> Pending<'_, u64, cache_outbox::Error> {
        Box::pin(async move { self.replay_dead(&which).await })
    }
}
