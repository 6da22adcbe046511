//! A whole `cache.toml`, in any encoding.

use std::fs;
use std::path::Path;

use cache_schema::plumbing::{Checked, Source, Visibility, generate};

use crate::{Target, within};

/// Gives placed errors, or a schema whose generated code parses.
pub const TARGET: Target = Target {
    check: |bytes| checked(bytes).schema().is_some(),
    seeds,
    words:
        b"[ ] [[ { } = , . \n \r \" ''' \\u0000 \xef\xbb\xbf \xff\xfe \xf0\x9f\xa6\x80 [] {} true \
        namespace tenant ids scopes tiers keys events fan_outs tables tokens form attrs doc scope \
        params tier type key_type accessor index group from tags reads batch dynamic version ttl \
        ttl_only local_only weight ranges invalidates flush key every via tag to columns changes \
        insert update delete watch on array record nested uuid string int date self Self gen \
        database driver sql file optional wide unseen bool",
};

/// A parser's tables and a diagnostic's text are larger than a value's parts.
fn allowance(bytes: &[u8]) -> usize {
    (256 << 10) + 1024 * bytes.len()
}

/// Does all that a build does with these bytes.
pub fn checked(bytes: &[u8]) -> Checked {
    let source = Source::decode("cache.toml", bytes);
    let checked = within(allowance(bytes), || cache_schema::plumbing::check(&source));
    assert!(checked.schema().is_some() || !checked.diagnostics().is_empty());
    for found in checked.diagnostics() {
        let printed = found.render();
        let place = format!("--> cache.toml:{}:{}\n", found.line(), found.column());
        assert!(printed.contains(&place), "{place}{printed}");
        let moves_cursor = |c: char| c.is_control() && c != '\n';
        assert!(!printed.contains(moves_cursor), "{printed:?}");
    }
    // The macro generates a draft's code too.
    if let Some(schema) = checked.draft() {
        generate(schema, &source, Visibility::Public).expect("the generated code parses");
    }
    checked
}

fn seeds() -> Vec<Vec<u8>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mistakes = fs::read_dir(root.join("schema/tests/diagnostics")).unwrap();
    let mut paths: Vec<_> = mistakes.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|kind| kind == "toml"));
    paths.sort();
    paths.push(root.join("tests/compat/v0_1/cache.toml"));
    let app = include_str!("app.toml");
    let utf16 = app.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files = paths.iter().map(|path| fs::read(path).unwrap());
    files.chain([app.into(), utf16]).collect()
}

/// `bytes` as a TOML string.
pub(crate) fn quoted(bytes: &[u8]) -> String {
    let escape = |c: char| match c.is_control() || "\"\\".contains(c) {
        true => format!("\\u{:04X}", u32::from(c)),
        false => c.into(),
    };
    let text: String = String::from_utf8_lossy(bytes).chars().map(escape).collect();
    format!("\"{text}\"")
}

/// A schema whose one key has these fields, and needs no event.
pub(crate) fn one_key(fields: &str) -> String {
    let key = "scope = 's'\ntier = 't'\nttl_only = 'Fixed.'";
    format!("scopes.s = []\ntiers.t = '1h'\n[keys.k]\n{key}\n{fields}\n")
}
