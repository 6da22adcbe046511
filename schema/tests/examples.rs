//! The two example schemas pass as they are.

use std::path::Path;

use cache_schema::{Source, check};

#[test]
fn examples_give_no_error_and_no_warning() {
    for (file, keys) in [("saas.toml", 18), ("bookings.toml", 8)] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/schemas")
            .join(file);
        let source = Source::read(&path, file).unwrap();
        let checked = check(&source);
        let found: Vec<_> = checked
            .diagnostics()
            .iter()
            .map(|found| found.render(&source))
            .collect();
        assert!(found.is_empty(), "{}", found.join("\n"));
        assert_eq!(checked.schema().unwrap().keys.len(), keys);
    }
}
