//! Keys that give their SQL.

use serde_json::json;

use crate::graphs::{AWKWARD, board};
use crate::page::Page;

#[test]
fn a_table_lights_its_derived_edges_and_gives_their_reasons() {
    let mut page = Page::of(&board());
    page.pick("table", "likes");
    assert_eq!(page.lit("event"), ["likes->liked"]);
    assert_eq!(page.lit("key"), ["like_count", "liked"]);
    assert_eq!(page.text("[title='likes->liked'] .badge"), "lookup");
    page.assert_details(&[
        "insert; update of person_id, topic_id; delete",
        "l.person_id = :viewer",
        "Lookup\nlikes.topic_id = topics.id",
        "One site\ntopics.site_id",
    ]);
    page.pick("event", "topics->liked");
    assert_eq!(page.lit("table"), [""; 0]);
    page.assert_details(&["Every viewer\nit is bound in `likes`", "Only triggers"]);
    assert_eq!(page.eval(include_str!("crowding.js")), json!([]));
}

#[test]
fn a_key_shows_its_query_its_optional_ids_and_what_is_unseen() {
    let mut page = Page::at(&board(), "key=titles");
    assert_eq!(page.lit("table"), ["topics"]);
    page.assert_details(&[
        "select t.title from topics t\nwhere",
        "Optional\nauthor",
        "no trigger sees: A topic may show",
        "No author\nthe entry without it",
        "Every page\nthe query does not test it",
    ]);
    for dark in [false, true] {
        page.prefer_dark(dark);
        assert_eq!(page.faint_text(), [""; 0], "dark: {dark}");
    }
}

#[test]
fn text_from_queries_stays_text() {
    let mut graph = board();
    let text = || AWKWARD.to_owned();
    let sql = graph.keys.get_mut("liked").unwrap().sql.as_mut().unwrap();
    (sql.queries[0].text, sql.unseen) = (text(), Some(text()));
    let event = graph.events.get_mut("likes->liked").unwrap();
    let derivation = &mut event.derived.as_mut().unwrap().derivations[0];
    (derivation.predicates, derivation.lookup) = (vec![text()], vec![text()]);
    derivation.unbound.insert("viewer".to_owned(), text());

    let mut page = Page::at(&graph, "key=liked");
    assert_eq!(page.text("#details pre"), AWKWARD);
    assert_eq!(page.text(".derivation code"), AWKWARD);
    assert_eq!(page.text(".derivation dd:last-child"), AWKWARD);
    let elements = "document.images.length + document.scripts.length";
    assert_eq!(page.eval(elements), 2);
    let (dot, mermaid) = (graph.to_dot(), graph.to_mermaid());
    assert!(dot.contains(r#"where </script><img src=x onerror=\"doc"#));
    assert!(mermaid.contains("where #60;#47;script#62;") && !mermaid.contains("<img"));
}
