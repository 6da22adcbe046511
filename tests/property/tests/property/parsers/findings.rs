//! Inputs that once broke a check.

use cache_outbox::plumbing::read_payload;
use cache_property_tests::{graph, schema};
use cache_schema::plumbing::Code;

#[test]
fn a_number_that_would_be_respelt_is_no_text_id() {
    let read = |slug| read_payload(graph(), "renamed", &format!(r#"{{"slug": {slug}}}"#));
    assert_eq!(read("-12").unwrap(), read("\"-12\"").unwrap());
    for number in ["1.50", "1e3", "-0", "123456789012345678901234567890"] {
        let error = read(number).unwrap_err().to_string();
        assert!(error.contains("write it as text"), "{number}: {error}");
    }
}

#[test]
fn an_attributes_value_is_a_literal_or_a_macro() {
    let is_refused = |attribute| {
        let text = format!("ids.i = {{ form = 'int', attrs = ['{attribute}'] }}");
        let checked = schema::checked(text.as_bytes());
        checked
            .diagnostics()
            .iter()
            .any(|found| found.code() == Code::InvalidValue)
    };
    for good in ["doc = \"a\"", "doc = concat!(become 1)", "a(b = become 1)"] {
        assert!(!is_refused(good), "{good}");
    }
    for bad in ["doc = become \"a\"", "doc = [builtin # a(b)]", "doc = a"] {
        assert!(is_refused(bad), "{bad}");
    }
}

#[test]
fn an_excerpt_holds_no_control_character() {
    let text = "ids = ['\u{9b}2J', \u{81}]";
    let checked = schema::checked(text.as_bytes());
    let printed = checked.diagnostics()[0].render();
    assert!(printed.contains("ids = ['¿2J', ¿]"), "{printed}");
}
