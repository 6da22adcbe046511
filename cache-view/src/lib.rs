//! Draws a cache's graph as JSON, DOT, Mermaid or one offline page, for `cachegraph graph` and for
//! `cache-admin`. It has no public API: programs read the JSON that the command prints.

mod data;
mod diagram;
mod dot;
mod mermaid;
mod page;
mod sql;

/// What cachegraph's other crates need. Not public API: it changes in any release.
#[doc(hidden)]
pub mod plumbing {
    pub use crate::data::{
        Accessor, Diagnostic, Edge, Event, FanOut, Flush, Graph, Key, Kind, Scope, Severity,
        Source, Table, Width, Write,
    };
    pub use crate::page::LivePage;
    pub use crate::sql::{Derivation, Derived, Query, Sql};
}
