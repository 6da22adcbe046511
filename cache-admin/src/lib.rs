//! Admin routes for a cachegraph cache: purge, flush, emit, inspect, set modes, and see how it is doing.
//!
//! ```
//! use axum::Router;
//! use cache_admin::{Admin, BearerToken, InvalidToken};
//! use cache_runtime::{Handle, Schema};
//!
//! fn routes<S: Schema>(cache: &Handle<S>, secret: &str) -> Result<Router, InvalidToken> {
//!     let admin = Admin::new(cache, BearerToken::new("on-call", secret)?);
//!     Ok(Router::new().nest_service("/admin/cache", admin.router()))
//! }
//! ```
//!
//! Whoever the [`Authoriser`] refuses gets 403, and every request is logged through `tracing`.
//! The feature `outbox` adds the outbox's routes. `docs/admin.md` is the manual.

mod action;
mod admin;
mod authoriser;
mod bearer;
mod call;
mod failure;
#[cfg(feature = "page")]
mod page;
mod routes;
mod serve;
mod shared;

pub use action::Action;
pub use admin::Admin;
pub use authoriser::{Authoriser, Caller, Refusal};
pub use bearer::{BearerToken, InvalidToken};
