//! Inputs that once broke a check.

use cache_outbox::plumbing::read_payload;
use cache_property_tests::graph;

#[test]
fn a_number_that_would_be_respelt_is_no_text_id() {
    let read = |slug| read_payload(graph(), "renamed", &format!(r#"{{"slug": {slug}}}"#));
    assert_eq!(read("-12").unwrap(), read("\"-12\"").unwrap());
    for number in ["1.50", "1e3", "-0", "123456789012345678901234567890"] {
        let error = read(number).unwrap_err().to_string();
        assert!(error.contains("write it as text"), "{number}: {error}");
    }
}
