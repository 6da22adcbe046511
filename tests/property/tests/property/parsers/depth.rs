//! Deep nesting is refused, on the stack of an ordinary thread.

use cache_outbox::plumbing::read_payload;
use cache_property_tests::entry::Tree;
use cache_property_tests::{graph, in_proportion, schema};
use cache_runtime::Codec;
use cache_runtime::plumbing::wire;
use cache_schema::plumbing::Code;
use serde_json::Value;

const DEEP: usize = 100_000;

fn nest(open: &str, inner: &str, close: &str, levels: usize) -> String {
    [&open.repeat(levels), inner, &close.repeat(levels)].concat()
}

fn codes(text: &str) -> Vec<Code> {
    let checked = schema::checked(text.as_bytes());
    let found = checked.diagnostics().iter();
    found.map(|found| found.code()).collect()
}

#[test]
fn deep_toml_is_one_error() {
    let dotted = |levels| "a.".repeat(levels) + "a";
    let both = format!("{{ {} = ", dotted(78));
    for text in [
        format!("ids = {}", nest("[", "", "]", DEEP)),
        format!("ids = {}", nest("[", "", "", DEEP)),
        format!("ids = {}", nest("[\n", "", "]\n", DEEP)),
        format!("ids = {}", nest("{ a = ", "1", "}", DEEP)),
        format!("ids = {}", nest("[{ a = ", "1", "", DEEP)),
        format!("ids = {}", nest("[}", "1", "", DEEP)),
        format!("ids = {}", nest("{ a = ]", "1", "", DEEP)),
        format!("{} = 1", dotted(DEEP)),
        format!("[{}]", dotted(DEEP)),
        // Each of the two is within the TOML parser's own limit, and they multiply.
        format!("x = {}", nest(&both, "1", "}", 79)),
        format!("x = {}", nest(&both.replace('.', "\n.\n"), "1", "}", 30)),
    ] {
        assert_eq!(codes(&text), [Code::Limit], "{}", &text[..40]);
    }
}

#[test]
fn deep_rust_is_refused_wherever_a_schema_has_it() {
    let key =
        "scopes.s = []\ntiers.t = '1h'\n[keys.k]\nscope = 's'\ntier = 't'\nttl_only = 'Fixed.'";
    let places = [
        format!("{key}\ntype = 'RUST'"),
        format!("{key}\ntype = 'u8'\naccessor = 'record'\nkey_type = 'RUST'"),
        format!("{key}\ntype = 'T'\naccessor = 'array'\nindex.f = 'RUST'"),
        format!("{key}\ntype = 'T'\naccessor = 'array'\ngroup.f = 'RUST'"),
        "ids.i = { form = 'int', type = 'RUST' }".into(),
        "ids.i = { form = 'int', attrs = ['a = m!(RUST)'] }".into(),
        "scopes.s = []\ntokens.t = { scope = 's', ttl = '1h', type = 'RUST' }".into(),
    ];
    for place in places {
        let codes = |levels| codes(&place.replace("RUST", &nest("Vec<", "u8", ">", levels)));
        assert!(
            codes(28).iter().all(|code| *code == Code::Unused),
            "{place}"
        );
        for levels in [33, 200, DEEP] {
            assert_eq!(codes(levels), [Code::Limit], "{place}");
        }
    }
}

#[test]
fn a_value_may_nest_127_deep_in_either_codec() {
    let decode = |codec, bytes: &[u8]| in_proportion(bytes, || wire::decode::<Value>(codec, bytes));
    for (open, close) in [("[", "]"), ("{\"\":", "}")] {
        let json = |levels| decode(Codec::Json, nest(open, "1", close, levels).as_bytes());
        assert!(json(127).is_ok() && json(128).is_err() && json(DEEP).is_err());
    }

    for open in [&b"\x91"[..], b"\x81\xa0"] {
        let pack = |levels| decode(Codec::MessagePack, &[open.repeat(levels), vec![1]].concat());
        assert!(pack(127).is_ok() && pack(128).is_err() && pack(DEEP).is_err());
    }
}

#[test]
fn a_deep_enum_or_buffered_field_is_refused() {
    let loose = b"\x81\xa3Row\x81\xa5loose";
    for (codec, bytes) in [
        (Codec::Json, b"{\"Maybe\":".repeat(DEEP)),
        (
            Codec::Json,
            [&b"{\"Row\":{\"loose\":"[..], &[b'['; DEEP]].concat(),
        ),
        (Codec::MessagePack, b"\x81\xa5Maybe".repeat(DEEP)),
        (Codec::MessagePack, [&loose[..], &[0x91; DEEP]].concat()),
        (Codec::MessagePack, [&loose[..], &[0x81; DEEP]].concat()),
    ] {
        let error = wire::decode::<Tree>(codec, &bytes).unwrap_err().to_string();
        assert!(
            error.contains("too deeply") || error.contains("recursion limit"),
            "{error}"
        );
    }
}

#[test]
fn a_deep_field_of_a_notices_event_is_refused() {
    let sample = &(cache_property_tests::notice::TARGET.seeds)()[0];
    let at = sample.windows(4).position(|bytes| bytes == b"\xa3a=1");
    let (before, after) = sample.split_at(at.expect("the sample has a tracestate"));
    let read = |levels| {
        let notice = [before, &vec![0x91; levels], after].concat();
        wire::read_notice(graph(), &notice).map(|events| events.len())
    };
    assert_eq!((read(100), read(DEEP)), (Some(1), None));
}

#[test]
fn a_deep_field_of_a_payload_is_refused() {
    for (open, close) in [("[", "]"), ("{\"a\":", "}")] {
        let read = |levels| {
            let other = nest(open, "1", close, levels);
            let payload = format!(r#"{{"slug": "a", "other": {other}}}"#);
            read_payload(graph(), "renamed", &payload)
        };
        assert!(read(100).is_ok());
        let error = read(DEEP).unwrap_err().to_string();
        assert!(error.contains("recursion limit"), "{error}");
    }
}
