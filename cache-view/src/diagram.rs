//! The boxes and arrows that DOT and Mermaid both draw. No text here is escaped yet.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use crate::data::{Edge, Graph, Key, Kind, Severity, Width, Write};
use crate::sql::Derived;

/// Longer text would make a box too wide to read.
const LINE_CHARS: usize = 80;

pub(crate) struct Diagram {
    /// The tables and events.
    pub causes: Vec<Node>,
    /// The title and the keys of each scope.
    pub scopes: Vec<(String, Vec<Node>)>,
    pub arrows: Vec<Arrow>,
}

/// A letter and a number, so that no name from the schema is ever read as syntax.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeId(char, usize);

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.0, self.1)
    }
}

pub(crate) struct Node {
    pub id: NodeId,
    pub shape: Shape,
    pub lines: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Table,
    Event,
    Key,
    Orphan,
}

pub(crate) struct Arrow {
    pub from: NodeId,
    pub to: NodeId,
    pub label: String,
    pub width: Width,
    pub derives: bool,
}

impl Diagram {
    pub fn of(graph: &Graph) -> Self {
        let (tables, events, keys) = (
            number('t', &graph.tables),
            number('e', &graph.events),
            number('k', &graph.keys),
        );
        let mut causes = Vec::new();
        let mut scopes = BTreeMap::<_, Vec<_>>::new();
        let mut arrows = Vec::new();
        let mut arrow =
            |from: Option<&NodeId>, to: Option<&NodeId>, mut words: Vec<String>, width| {
                let (Some(&from), Some(&to)) = (from, to) else {
                    return;
                };
                if width == Width::AllTenants {
                    words.push("ALL TENANTS".to_owned());
                }
                let derives = from.0 == to.0;
                arrows.push(Arrow {
                    from,
                    to,
                    label: words.join(", "),
                    width,
                    derives,
                });
            };

        for (name, table) in &graph.tables {
            causes.push(Node {
                id: tables[name],
                shape: Shape::Table,
                lines: [line(name)]
                    .into_iter()
                    .chain(problems(graph, Kind::Table, name))
                    .collect(),
            });
            let mut writes = BTreeMap::<_, Vec<_>>::new();
            for (&write, event) in &table.raises {
                writes
                    .entry(event)
                    .or_default()
                    .push(verb(write).to_owned());
            }
            for (event, words) in writes {
                arrow(tables.get(name), events.get(event), words, Width::Exact);
            }
        }
        for (name, event) in &graph.events {
            let mut lines = vec![line(name)];
            if let Some(derived) = &event.derived {
                lines.extend(derivation_lines(derived));
                let words = derived.on.iter().map(|&write| verb(write).to_owned());
                let table = tables.get(&derived.table);
                arrow(table, events.get(name), words.collect(), Width::Exact);
            }
            lines.extend(problems(graph, Kind::Event, name));
            causes.push(Node {
                id: events[name],
                shape: Shape::Event,
                lines,
            });
            for edge in &event.invalidates {
                arrow(
                    events.get(name),
                    keys.get(&edge.key),
                    edge_words(edge),
                    edge.width,
                );
            }
            for (id, flush) in &event.flush {
                for key in &flush.keys {
                    arrow(
                        events.get(name),
                        keys.get(key),
                        vec![format!("flush {id}")],
                        flush.width,
                    );
                }
            }
        }
        for (name, key) in &graph.keys {
            let mut node = key_node(keys[name], name, key);
            node.lines.extend(problems(graph, Kind::Key, name));
            scopes.entry(&key.scope).or_default().push(node);
            for (from, source) in &key.from {
                arrow(
                    keys.get(from),
                    keys.get(name),
                    each("every", &source.every).collect(),
                    source.width,
                );
            }
        }
        let scopes = scopes
            .into_iter()
            .map(|(name, keys)| (line(name), keys))
            .collect();
        Self {
            causes,
            scopes,
            arrows,
        }
    }
}

fn number<T>(letter: char, named: &BTreeMap<String, T>) -> BTreeMap<&String, NodeId> {
    named
        .keys()
        .zip((0..).map(|at| NodeId(letter, at)))
        .collect()
}

fn key_node(id: NodeId, name: &str, key: &Key) -> Node {
    let ttl = humantime::format_duration(Duration::from_millis(key.ttl_ms));
    let mut lines = vec![line(name), format!("ttl {ttl}")];
    lines.extend(each("optional", &key.optional));
    let unseen = key.sql.iter().flat_map(|sql| &sql.unseen);
    lines.extend(unseen.map(|why| format!("unseen reads, {}", line(why))));
    lines.extend(
        key.ttl_only
            .iter()
            .map(|why| format!("TTL only, {}", line(why))),
    );
    lines.extend(key.orphan.then(|| "ORPHAN".to_owned()));
    let shape = if key.orphan {
        Shape::Orphan
    } else {
        Shape::Key
    };
    Node { id, shape, lines }
}

/// A line for each kind of diagnostic that a declaration has. An orphan has a mark of its own.
fn problems(graph: &Graph, kind: Kind, name: &str) -> BTreeSet<String> {
    let all = graph.diagnostics.iter();
    let own =
        all.filter(|it| it.kind == Some(kind) && it.subject == name && it.code != "orphan-key");
    own.map(|it| match it.severity {
        Severity::Error => format!("ERROR {}", line(&it.code)),
        Severity::Warning => format!("warning {}", line(&it.code)),
    })
    .collect()
}

/// The predicates, lookups and unbound ids of all its derivations, each once.
fn derivation_lines(derived: &Derived) -> Vec<String> {
    let (mut lines, mut seen) = (Vec::new(), BTreeSet::new());
    let all = || derived.derivations.iter();
    let predicates = all().flat_map(|it| &it.predicates);
    lines.extend(predicates.map(|predicate| format!("where {predicate}")));
    let joins = all().flat_map(|it| &it.lookup);
    lines.extend(joins.map(|join| format!("lookup {join}")));
    let unbound = all().flat_map(|it| &it.unbound);
    lines.extend(unbound.map(|(id, why)| format!("every {id}: {why}")));
    lines.retain(|text| seen.insert(text.clone()));
    lines.iter().flat_map(|text| wrapped(text)).collect()
}

fn wrapped(text: &str) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(last) if last.len() + word.len() < LINE_CHARS => last.extend([" ", word]),
            _ => lines.push(line(word)),
        }
    }
    lines
}

fn edge_words(edge: &Edge) -> Vec<String> {
    each("every", &edge.every)
        .chain(edge.via.iter().map(|via| format!("via {via}")))
        .chain(edge.tag.iter().map(|tag| format!("tag {tag}")))
        .chain(each("MISSING", &edge.missing))
        .collect()
}

fn each(word: &str, ids: &BTreeSet<String>) -> impl Iterator<Item = String> {
    ids.iter().map(move |id| format!("{word} {id}"))
}

fn verb(write: Write) -> &'static str {
    match write {
        Write::Insert => "insert",
        Write::Update => "update",
        Write::Delete => "delete",
    }
}

fn line(text: &str) -> String {
    let mut chars = text.chars();
    let mut line: String = chars.by_ref().take(LINE_CHARS).collect();
    line.extend(chars.next().map(|_| '…'));
    line
}
