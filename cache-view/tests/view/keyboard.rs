//! The page without a mouse.

use std::collections::BTreeSet;

use cache_harness::Key;

use crate::graphs::saas;
use crate::page::Page;

#[test]
fn arrows_follow_edges_and_enter_lights() {
    let mut page = Page::of(&saas());
    for _ in ["search", "checkbox", "board"] {
        page.press(Key::Tab);
    }
    assert_eq!(page.focused(), "table plans");
    assert_eq!(page.style(":focus", "outlineStyle"), "solid");
    assert_eq!(page.style(":focus", "outlineWidth"), "3px");
    page.press(Key::ArrowRight);
    assert_eq!(page.focused(), "event plan.edited, all tenants");
    page.press(Key::Enter);
    assert_eq!(page.lit("key"), ["features", "overages", "plans"]);
    page.press(Key::ArrowRight);
    assert_eq!(page.focused(), "key plans");
    page.press(Key::ArrowLeft);
    page.press(Key::Escape);
    assert_eq!(page.lit("key"), [""; 0]);
    assert_eq!(page.focused(), "event plan.edited, all tenants");
}

#[test]
fn arrows_visit_a_whole_column() {
    let graph = saas();
    let mut page = Page::of(&graph);
    page.pick("key", "members");
    page.press(Key::Home);
    let mut visited = BTreeSet::from([page.focused()]);
    for _ in 1..graph.keys.len() {
        page.press(Key::ArrowDown);
        assert!(visited.insert(page.focused()));
    }
    page.press(Key::ArrowUp);
    page.press(Key::End);
    assert_eq!(page.focused(), "key mail_views");
}

#[test]
fn search_leads_to_a_selection_and_on_to_its_details() {
    let mut page = Page::of(&saas());
    page.type_text("/role_m");
    page.press(Key::Enter);
    assert_eq!(page.focused(), "key role_map");
    assert_eq!(page.lit("key"), ["members"]);
    page.press(Key::Tab);
    assert_eq!(page.focused(), "member.added");
    page.press(Key::Enter);
    assert_eq!(page.focused(), "event member.added");
    page.press(Key::Tab);
    page.press(Key::Escape);
    assert_eq!(page.focused(), "event member.added");
    assert_eq!(page.names(".node.key").len(), 18);
}
