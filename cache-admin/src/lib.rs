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
//! The feature `outbox` adds the outbox's routes. `docs/operations.md` lists the routes.
//!
//! # Requests
//!
//! Fields are in camelCase, durations in seconds and times in RFC 3339. Ids and ranges are written as
//! on the command line. Percent-encode a tenant's id in a path. These are the bodies of the `POST`s:
//!
//! ```text
//! /flush          {"key": "availability"}
//! /flush          {"key": "property", "ids": {"org": "acme", "property": 7}}
//! /flush          {"tenant": "acme"}
//! /mode           {"key": "availability", "mode": "on:25%"}
//! /emit           {"event": "booking.changed", "correlationId": "ticket-1",
//!                  "ids": {"org": "acme", "property": 7, "day": "2027-02-01..2027-02-05"}}
//! /outbox/replay  {"sink": "cdn"}
//! ```
//!
//! Dead letters can be filtered by `sink`, `eventId` and `tenant`, in the query to list them and in the
//! body to replay them. `{}` replays all. A list has 100 by default, and `limit` raises that up to 1,000.
//!
//! # Answers
//!
//! | Route | Fields |
//! |-|-|
//! | `DELETE /{tenant}` | `deletedCount` |
//! | `POST /flush`, `POST /emit` | `deferred` |
//! | `POST /mode` | `key`, `mode` |
//! | `GET /inspect/{key}` | `state`, `ageSeconds`, `expiresInSeconds`, `bytes`, `localOnly`, `guards` |
//! | `GET /stats` | The totals, `keys`, `events`, `calls` |
//! | `GET /health` | `healthy`, `breakerOpen`, `deferredGuards`, `tracking`, `problems` |
//! | `GET /audit` | `enabled`, `findings`, `tenants` |
//! | `GET /outbox` | `waiting`, `sinks` |
//! | `GET /outbox/dead` | `deadLetters`, `more` |
//! | `POST /outbox/replay` | `replayedCount` |
//!
//! Every answer has `Cache-Control: no-store`. An error is `{"error": "…"}`, and for an unknown name or
//! the wrong ids it also lists what was `expected`.
//!
//! | Status | Meaning |
//! |-|-|
//! | 202 | Redis is unreachable, so the flush or emit is deferred. It has taken effect in this process. |
//! | 400 | A name, id, sink, field or parameter is wrong. Nothing was changed. |
//! | 403 | The authoriser refused, or the request came from another origin. The reason is in the log. |
//! | 404 | There is no such route, the schema has no `tenant`, or the router has no outbox or may not set modes. |
//! | 405 | The path takes other methods. |
//! | 413 | The body is over 64 KiB. |
//! | 415 | A `POST` is not declared as JSON. |
//! | 503 | Redis or the database is unreachable, or the cache has shut down. Repeat a purge afterwards. |
//!
//! # Browsers
//!
//! No `GET` or `HEAD` changes anything. Every change needs `DELETE` or `Content-Type: application/json`,
//! which another site can send only if your CORS policy allows it. Setting a mode, and flushing an entry
//! or a tenant, are refused even then if `Sec-Fetch-Site` names another origin. Plain HTTP has no such
//! header, so there `Origin` must match `Host`. The other routes rely on your CORS policy alone.
//!
//! A browser that is refused the page gets a form for a bearer token, which the page keeps only in
//! memory. The page's buttons call the other routes, so each needs that route's [`Action`] too.
//!
//! # The log
//!
//! Each request is one `tracing` event, with the namespace as `cache`. An action finishes and is logged
//! even if its client hangs up. The page's polls are logged at debug.
//!
//! | Target | Level | Fields |
//! |-|-|-|
//! | `cache_admin::change` | Info | `who`, `action`, `subject`, `status`, `outcome` |
//! | `cache_admin::read` | Info | The same |
//! | `cache_admin::refusal` | Warn | `action`, `method`, `path`, `reason` |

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
