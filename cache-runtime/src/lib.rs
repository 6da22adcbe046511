//! A typed, multi-tenant cache whose invalidation graph is checked at build time.
//!
//! Declare keys and the events that invalidate them in `cache.toml`, and call [`schema!`]. It
//! generates a `Cache` with one method per key, a provider trait per key, and the events. The
//! operations that do not depend on the schema are on [`Handle`], which `Cache` derefs to.
//!
//! # Example
//!
//! All examples in this documentation use one schema, `example/cache.toml`:
//!
//! ```toml
#![doc = include_str!("../example/cache.toml")]
//! ```
//!
//! ```
//! mod cache {
//!     cache_runtime::schema!("example/cache.toml");
//!
//!     #[derive(serde::Serialize, serde::Deserialize)]
//!     pub struct Member {
//!         pub user: UserId,
//!         pub role: String,
//!     }
//! }
//! use cache::{Cache, Member, MembersProvider, OrgId, SeatsProvider, UserId, events, keys};
//! use cache_runtime::BoxError;
//!
//! struct Db;
//!
//! impl MembersProvider for Db {
//!     async fn members(&self, org: &OrgId) -> Result<Vec<Member>, BoxError> {
//!         // Your query goes here.
//!         Ok(vec![Member { user: UserId::from(1), role: "owner".into() }])
//!     }
//! }
//!
//! impl SeatsProvider for Db {
//!     async fn seats(&self, org: &OrgId, members: &keys::Members) -> Result<usize, BoxError> {
//!         Ok(members.count())
//!     }
//! }
//!
//! #[tokio::main]
//! async fn main() -> Result<(), BoxError> {
//!     let cache = Cache::builder(Db).build().await?; // `.redis(url)` shares it between processes
//!     let (org, user) = (OrgId::from(7), UserId::from(2));
//!     assert_eq!(*cache.seats(&org).await?, 1);
//!
//!     // After the write has committed. It invalidates `members`, and so `seats`.
//!     cache.emit(events::MemberAdded { org, user }).await?;
//!     assert!(cache.seats(&org).peek().is_none());
//!     Ok(())
//! }
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |-|-|
//! | `redis` (default) | The Redis store: standalone, Sentinel and Cluster. |
//! | `tls` | `rediss://` connections, on rustls. |
//! | `sql` | Keys that give their SQL. It adds a SQL parser to the build, and nothing to the program. |
//! | `json` | `Codec::Json`. |
//! | `chrono`, `time` | Conversions between date ids and those crates' dates. |
//! | `opentelemetry` | Messaging spans, and the current span's context on each event. |
//! | `testing` | The `testing` module. |

mod accessor;
mod api;
mod audit;
mod backend;
mod clock;
mod codec;
mod context;
mod date;
mod engine;
mod error;
mod freshness;
mod graph;
mod heap;
mod id;
mod invalidator;
mod loader;
mod local;
mod macros;
mod meter;
#[doc(hidden)]
pub mod plumbing;
mod protocol;
mod store;
mod tasks;
#[cfg(feature = "testing")]
pub mod testing;
mod trace;

pub use accessor::{Array, Matches, Nested, Record};
pub use api::builder::Builder;
pub use api::emit::Emit;
pub use api::handle::Handle;
pub use api::loaded::Loaded;
pub use api::one_time::OneTimeToken;
pub use api::read::Read;
pub use api::response::{ValueOf, ValueVersion};
pub use api::schema::{Key, Schema, SchemaEvent};
pub use api::subscription::{Notification, Received, Subscription};
pub use api::write::{EventCollector, Written};
pub use audit::{Audit, AuditReport, Finding, StaleTenant};
pub use codec::Codec;
pub use date::DateOutOfRange;
pub use error::{BoxError, Cause, Error};
pub use id::{Id, ParseIdError, ScopeId};
pub use invalidator::Receipt;
pub use meter::{CallStats, EventStats, KeyStats, Stats};
pub use protocol::event::{CorrelationId, EventId};
pub use protocol::mode::{Mode, ParseModeError};
pub use protocol::trace_context::{InvalidTraceContext, TraceContext};
#[cfg(feature = "tls")]
pub use store::redis::TlsConfig;
#[cfg(feature = "redis")]
pub use store::redis::{RedisConfig, RedisLogin};

/// What a `date` id converts to and from.
pub use jiff::civil::Date;
/// What a `uuid` id converts to and from.
pub use uuid::Uuid;
