//! The graphs that the tests draw.

use cache_view::plumbing::{Edge, Event, Graph, Key, Scope, Table, Width, Write};

/// Text that means something to HTML, JSON, DOT or Mermaid.
pub const AWKWARD: &str = "</script><img src=x onerror=\"document.title='ran'\"><!--<script> \\N \\\" &amp;\n%%{init}%% #; #35; `a` _b_ direction TB \\";

/// The command line's tests hold this file to what `cachegraph graph` prints.
pub fn saas() -> Graph {
    serde_json::from_str(include_str!("saas.json")).unwrap()
}

/// Keys that give their SQL. The command line's tests hold this file too.
pub fn board() -> Graph {
    serde_json::from_str(include_str!("board.json")).unwrap()
}

/// 40 keys in 4 scopes, 70 events and 20 tables. `key_39` is an orphan.
pub fn large() -> Graph {
    let mut graph = Graph::default();
    for at in 0..40 {
        let scope = format!("scope_{}", at % 4);
        graph.scopes.insert(scope.clone(), Scope::default());
        let key = Key {
            scope,
            ttl_ms: 900_000,
            orphan: at == 39,
            ..Key::default()
        };
        graph.keys.insert(format!("key_{at}"), key);
    }
    for at in 0..70 {
        let edge = |to: usize| Edge {
            key: format!("key_{}", to % 39),
            ..Edge::default()
        };
        let mut event = Event {
            invalidates: [edge(at), edge(at * 7)].into(),
            ..Event::default()
        };
        if at % 10 == 0 {
            event.invalidates.insert(Edge {
                width: Width::AllTenants,
                ..edge(at + 1)
            });
        }
        graph
            .events
            .insert(format!("custom_field.changed_{at}"), event);
    }
    for at in 0..20 {
        graph.tables.insert(
            format!("table_{at}"),
            table(&format!("custom_field.changed_{}", at * 3)),
        );
    }
    graph
}

/// `text` wherever a schema may hold free text, and tables named like JavaScript's own properties.
pub fn with_text(text: &str) -> Graph {
    let mut graph = saas();
    graph.namespace = text.to_owned();
    for name in [text, "__proto__", "constructor"] {
        graph.tables.insert(name.to_owned(), table("plan.edited"));
    }
    graph.events.get_mut("plan.edited").unwrap().doc = Some(text.to_owned());
    let key = graph.keys.get_mut("exchange_rates").unwrap();
    key.ty = text.to_owned();
    key.doc = Some(text.to_owned());
    key.ttl_only = Some(text.to_owned());
    graph
}

fn table(event: &str) -> Table {
    Table {
        raises: [(Write::Update, event.to_owned())].into(),
        watch: None,
    }
}
