//! The example schemas pass as they are.

mod common;

use cache_schema::plumbing::Source;
use common::{BOOKINGS, SAAS, fixture, rendered, schema};

#[test]
fn examples_give_no_error_and_no_warning() {
    for (text, keys) in [(SAAS, 18), (BOOKINGS, 8)] {
        assert_eq!(rendered(&Source::new("cache.toml", text)), "");
        assert_eq!(schema(text).keys.len(), keys);
    }
}

#[test]
fn the_references_examples_add_up_to_a_clean_schema() {
    let page = std::fs::read_to_string(fixture("../../docs/schema.md")).unwrap();
    let blocks = page
        .split("```toml")
        .skip(1)
        .map(|rest| rest.split_once("```").unwrap().0);
    let text: String = blocks.collect();
    assert_eq!(rendered(&Source::new("schema.md", &text)), "");
    assert_eq!(schema(&text).namespace, "shop");
}
