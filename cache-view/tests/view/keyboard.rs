//! The page without a mouse.

use std::collections::BTreeSet;

use cache_harness::Key;
use serde_json::json;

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

#[test]
fn in_a_narrow_window_the_focus_is_in_view_and_no_name_is_cut() {
    const IS_IN_VIEW: &str = "new Promise(requestAnimationFrame).then(() => {
        const [box, main] = [document.activeElement, document.querySelector('main')].map(it => it.getBoundingClientRect());
        return box.left >= main.left && box.right <= main.right && box.top >= main.top && box.bottom <= main.bottom;
    })";
    let mut graph = saas();
    for end in ["read", "written"] {
        let name = format!("a_table_with_a_name_that_is_far_too_long_{end}");
        graph.tables.insert(name, graph.tables["plans"].clone());
    }
    for width in [400, 960] {
        let mut page = Page::of(&graph);
        page.pick("key", "members");
        page.set_width(width);
        assert_eq!(page.eval(IS_IN_VIEW), true, "{width}");
        for key in [
            Key::ArrowLeft,
            Key::ArrowLeft,
            Key::ArrowRight,
            Key::ArrowRight,
            Key::End,
        ] {
            page.press(key);
            assert_eq!(page.eval(IS_IN_VIEW), true, "{width}, {key:?}");
        }
        page.type_text("/plan.ed");
        page.press(Key::Enter);
        assert_eq!(page.eval(IS_IN_VIEW), true, "{width}");
        assert_eq!(page.eval(include_str!("crowding.js")), json!([]));
    }
}
