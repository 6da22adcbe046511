//! Schema text stays text in every format.

use cache_view::plumbing::Graph;

use crate::graphs::{AWKWARD, with_text};
use crate::page::Page;

#[test]
fn the_page_shows_it_as_typed() {
    let mut page = Page::of(&with_text(AWKWARD));
    assert_eq!(page.text("h1"), AWKWARD);
    page.pick("key", "exchange_rates");
    assert_eq!(page.text(".doc"), AWKWARD);
    assert_eq!(page.text("dd"), AWKWARD);
    assert_eq!(page.text(".notice"), format!("TTL only: {AWKWARD}"));
    page.pick("key", "plans");
    assert_eq!(
        page.lit("table"),
        [AWKWARD, "__proto__", "constructor", "plans"]
    );
    page.click(".node.table[title^='<']");
    assert_eq!(page.text("#details h2"), AWKWARD);
    assert_eq!(
        page.eval("document.images.length + document.scripts.length"),
        2
    );
}

#[test]
fn json_reads_back_the_same() {
    let graph = with_text(AWKWARD);
    assert_eq!(
        serde_json::from_str::<Graph>(&graph.to_json()).unwrap(),
        graph
    );
}

#[test]
fn dot_escapes_quotes_backslashes_and_entities() {
    let dot = with_text("\"] \\N &lt;\n\0é\\").to_dot();
    assert!(
        dot.contains(r#"  t0 [label="\"] \\N &amp;lt;  é\\" shape=cylinder]"#),
        "{dot}"
    );
}

#[test]
fn mermaid_turns_its_own_syntax_into_entities() {
    for (text, label) in [
        ("\"]\n%%#;", "#34;#93;#32;#37;#37;#35;#59;"),
        ("<b>`é`", "#60;b#62;#96;é#96;"),
        ("_a_b.c_", "#95;a_b.c#95;"),
        ("direction TB", "direction#32;TB"),
        ("$$x", "#36;#8288;#36;x"),
        ("", "#32;"),
    ] {
        let mermaid = with_text(text).to_mermaid();
        assert!(mermaid.contains(&format!("[(\"{label}\")]\n")), "{mermaid}");
    }
}
