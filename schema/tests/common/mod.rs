//! What the tests of this crate share.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::path::{Path, PathBuf};

use cache_schema::plumbing::model::{Key, Schema};
use cache_schema::plumbing::{Code, Source, check};

pub const SAAS: &str = include_str!("../schemas/saas.toml");
pub const BOOKINGS: &str = include_str!("../schemas/bookings.toml");

pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests")
        .join(path)
}

/// Every diagnostic of a source, as the build prints them.
pub fn rendered(source: &Source) -> String {
    let checked = check(source);
    let each: Vec<_> = checked
        .diagnostics()
        .iter()
        .map(|found| found.render() + "\n")
        .collect();
    each.join("\n")
}

/// The model of a schema that must pass.
#[track_caller]
pub fn schema(text: &str) -> Schema {
    let source = Source::new("cache.toml", text);
    match check(&source).schema() {
        Some(schema) => schema.clone(),
        None => panic!("{}", rendered(&source)),
    }
}

/// The codes of a schema's errors, without its warnings.
pub fn errors(text: &str) -> Vec<Code> {
    let checked = check(&Source::new("cache.toml", text));
    let errors = checked
        .diagnostics()
        .iter()
        .filter(|found| found.severity() == cache_schema::plumbing::Severity::Error);
    errors.map(|found| found.code()).collect()
}

#[track_caller]
pub fn key<'a>(schema: &'a Schema, name: &str) -> &'a Key {
    schema
        .keys
        .iter()
        .find(|key| key.name.text == name)
        .unwrap()
}

/// A schema whose one key, `k`, has these fields besides its scope and tier, and needs no event.
pub fn one_key(fields: &str) -> String {
    format!(
        "scopes.all = []\ntiers.t = '1h'\n[keys.k]\nscope = 'all'\ntier = 't'\nttl_only = 'Fixed.'\n{fields}\n"
    )
}
