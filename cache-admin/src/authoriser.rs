use std::fmt;

use axum::http::request::Parts;

use crate::Action;

/// Decides who may do what. It is asked about every request, before its body or ids are read.
///
/// A closure will do:
///
/// ```
/// use axum::http::request::Parts;
/// use cache_admin::{Action, Authoriser, Caller, Refusal};
///
/// /// Put there by the application's own middleware.
/// #[derive(Clone)]
/// struct Staff {
///     name: String,
///     on_call: bool,
/// }
///
/// fn staff() -> impl Authoriser {
///     async |request: Parts, action: Action| match request.extensions.get::<Staff>() {
///         Some(staff) if staff.on_call || !action.changes() => Ok(Caller::new(&staff.name)),
///         Some(staff) => Err(Refusal::new(format!("{} is not on call", staff.name))),
///         None => Err(Refusal::new("not signed in")),
///     }
/// }
/// ```
pub trait Authoriser: Send + Sync + 'static {
    /// Who is asking, if they may. Implement it as an `async fn`.
    ///
    /// `request` is a copy, so axum's extractors can be run on it. Its path lacks the prefix that
    /// the router is nested at.
    fn authorise(
        &self,
        request: Parts,
        action: Action,
    ) -> impl Future<Output = Result<Caller, Refusal>> + Send;
}

impl<F, Answer> Authoriser for F
where
    F: Fn(Parts, Action) -> Answer + Send + Sync + 'static,
    Answer: Future<Output = Result<Caller, Refusal>> + Send,
{
    async fn authorise(&self, request: Parts, action: Action) -> Result<Caller, Refusal> {
        self(request, action).await
    }
}

/// Who is asking, as the log should name them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller(pub(crate) String);

impl Caller {
    /// A user's or a service's name.
    pub fn new(name: impl Into<String>) -> Self {
        Self(name.into())
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Why a request gets 403. The reason goes to the log, and not to the client.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub(crate) String);

impl Refusal {
    /// Leave credentials out of `reason`.
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}
