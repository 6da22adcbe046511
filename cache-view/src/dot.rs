//! Graphviz's DOT.

use crate::data::{Graph, Width};
use crate::diagram::{Arrow, Diagram, Node, Shape};

impl Graph {
    /// A Graphviz digraph, with one cluster for each scope.
    pub fn to_dot(&self) -> String {
        let diagram = Diagram::of(self);
        let mut out = String::from(
            "digraph cache {\n  rankdir=LR\n  fontname=\"sans-serif\"\n  \
             node [fontname=\"sans-serif\"]\n  edge [fontname=\"sans-serif\" fontsize=10]\n",
        );
        out.extend(
            diagram
                .causes
                .iter()
                .map(|cause| format!("  {}\n", node(cause))),
        );
        for (at, (title, keys)) in diagram.scopes.iter().enumerate() {
            out += &format!(
                "  subgraph cluster_{at} {{\n    label=\"{}\"\n",
                escape(title)
            );
            out.extend(keys.iter().map(|key| format!("    {}\n", node(key))));
            out += "  }\n";
        }
        out.extend(diagram.arrows.iter().map(arrow));
        out + "}\n"
    }
}

fn node(Node { id, shape, lines }: &Node) -> String {
    let look = match shape {
        Shape::Table => "shape=cylinder",
        Shape::Event => "shape=box style=rounded",
        Shape::Key => "shape=box",
        Shape::Orphan => "shape=octagon color=\"#c62828\" penwidth=3",
    };
    let lines: Vec<_> = lines.iter().map(|line| escape(line)).collect();
    format!("{id} [label=\"{}\" {look}]", lines.join("\\n"))
}

fn arrow(
    Arrow {
        from,
        to,
        label,
        width,
        derives,
    }: &Arrow,
) -> String {
    let weight = match width {
        Width::AllTenants => " color=\"#c62828\" penwidth=4",
        Width::Wide => " color=\"#b45309\" penwidth=2.5",
        Width::Exact | Width::Tagged | Width::FanOut => "",
    };
    let dashes = if *derives { " style=dashed" } else { "" };
    format!(
        "  {from} -> {to} [label=\"{}\"{weight}{dashes}]\n",
        escape(label)
    )
}

fn escape(text: &str) -> String {
    let mut out = String::new();
    for c in text.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            // Graphviz reads entities even in a plain label.
            '&' => out.push_str("&amp;"),
            c if c.is_control() => out.push(' '),
            c => out.push(c),
        }
    }
    out
}
