//! A Mermaid flowchart.

use crate::data::{Graph, Width};
use crate::diagram::{Arrow, Diagram, Node, Shape};

impl Graph {
    /// A Mermaid flowchart, with one subgraph for each scope.
    pub fn to_mermaid(&self) -> String {
        let diagram = Diagram::of(self);
        let mut out =
            String::from("flowchart LR\n  classDef orphan stroke:#c62828,stroke-width:3px\n");
        out.extend(
            diagram
                .causes
                .iter()
                .map(|cause| format!("  {}\n", node(cause))),
        );
        for (at, (title, keys)) in diagram.scopes.iter().enumerate() {
            out += &format!("  subgraph s{at}[\"{}\"]\n", escape(title));
            out.extend(keys.iter().map(|key| format!("    {}\n", node(key))));
            out += "  end\n";
        }
        out.extend(diagram.arrows.iter().map(arrow));
        for (at, arrow) in diagram.arrows.iter().enumerate() {
            if arrow.width == Width::AllTenants {
                out += &format!("  linkStyle {at} stroke:#c62828,stroke-width:5px\n");
            }
        }
        out
    }
}

fn node(Node { id, shape, lines }: &Node) -> String {
    let (open, close) = match shape {
        Shape::Table => ("[(", ")]"),
        Shape::Event => ("([", "])"),
        Shape::Key => ("[", "]"),
        Shape::Orphan => ("{{", "}}:::orphan"),
    };
    let lines: Vec<_> = lines.iter().map(|line| escape(line)).collect();
    format!("{id}{open}\"{}\"{close}", lines.join("<br>"))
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
    let line = match (derives, *width >= Width::Wide) {
        (true, _) => "-.->",
        (false, true) => "==>",
        (false, false) => "-->",
    };
    if label.is_empty() {
        format!("  {from} {line} {to}\n")
    } else {
        format!("  {from} {line}|\"{}\"| {to}\n", escape(label))
    }
}

/// A label passes through Mermaid's directives, its grammar, Markdown and HTML. Only what is inert
/// in all four stays as it is; the rest becomes an entity.
fn escape(text: &str) -> String {
    // An empty label is a syntax error.
    let text = if text.is_empty() { " " } else { text };
    let mut out = String::new();
    for (at, c) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + c.len_utf8()..]);
        let inert = match c {
            '_' | '.' | '-' => {
                before.ends_with(char::is_alphanumeric) && after.starts_with(char::is_alphanumeric)
            }
            // `direction LR` is a statement anywhere on a line, even between quotes.
            ' ' => !before.is_empty() && !before.ends_with("direction"),
            _ => c == ',' || c.is_alphanumeric(),
        };
        // `$$` opens a formula even when spelt in entities, so a word joiner keeps the two apart.
        if c == '$' && before.ends_with('$') {
            out += "#8288;";
        }
        if inert {
            out.push(c);
        } else {
            out += &format!("#{};", u32::from(if c.is_control() { ' ' } else { c }));
        }
    }
    out
}
