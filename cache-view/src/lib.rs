//! Draws a cache's graph as JSON, DOT, Mermaid or one offline page.
//!
//! It works from a [`Graph`], which is plain data made from a checked schema, and does not know the runtime.

mod data;
mod describe;
mod diagram;
mod dot;
mod mermaid;
mod page;

pub use data::{
    Accessor, Edge, Event, FanOut, Flush, Graph, Key, Scope, Source, Table, Width, Write,
};
#[doc(hidden)]
pub use page::LivePage;

impl Graph {
    /// Indented JSON, which deserializes to an equal graph.
    pub fn to_json(&self) -> String {
        let json = serde_json::to_string_pretty(self);
        json.expect("every map in a graph is keyed by text") + "\n"
    }
}
