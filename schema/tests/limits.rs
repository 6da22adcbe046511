//! Both sides of each limit.

mod common;

use cache_schema::plumbing::Code::{Cycle, InvalidValue, Limit, UnknownName};
use cache_schema::plumbing::{Code, Source, check};
use common::{errors, key, one_key, schema};

#[track_caller]
fn assert_limit(most: usize, code: Code, text: impl Fn(usize) -> String) {
    assert_eq!(errors(&text(most)), []);
    assert_eq!(errors(&text(most + 1)), [code]);
}

fn each(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

/// `k0`, then keys that are each derived from the one before.
fn chain(keys: usize, first_from: &str) -> String {
    let key = |n: usize| {
        let from = if n == 0 {
            first_from.to_owned()
        } else {
            format!("'k{}'", n - 1)
        };
        format!("k{n} = {{ scope = 's', tier = 't', type = 'u8', from = [{from}] }}\n")
    };
    format!(
        "scopes.s = []\ntiers.t = '1h'\nevents.e.invalidates = ['k0']\n[keys]\n{}",
        each(keys, key)
    )
}

#[test]
fn a_schema_may_be_4_mib() {
    assert_limit(4 << 20, Limit, |bytes| "#".repeat(bytes));
}

#[test]
fn a_section_may_have_65535_declarations() {
    assert_limit(65_535, Limit, |count| {
        format!("[scopes]\n{}", each(count, |n| format!("s{n} = []\n")))
    });
}

#[test]
fn a_key_may_have_12_ids() {
    assert_limit(12, Limit, |count| {
        let params = each(count - 1, |n| format!("'i{}',", n + 1));
        let key = one_key(&format!("type = 'u8'\nparams = [{params}]"))
            .replace("all = []", "all = ['i0']");
        format!("{key}[ids]\n{}", each(count, |n| format!("i{n} = 'int'\n")))
    });
}

#[test]
fn an_event_may_have_32_ids_and_ranges() {
    assert_limit(32, Limit, |count| {
        let ranges = each(count - 1, |n| format!("'i{}',", n + 1));
        let event = format!("events.e = {{ ids = ['i0'], ranges = [{ranges}], flush = ['i0'] }}");
        format!(
            "scopes.s = ['i0']\n{event}\n[ids]\n{}",
            each(count, |n| format!("i{n} = 'int'\n"))
        )
    });
}

#[test]
fn an_entry_may_have_256_guards() {
    assert_eq!(key(&schema(&chain(255, "")), "k254").guards.len(), 256);
    assert_limit(255, Limit, |keys| chain(keys, ""));
}

#[test]
fn events_may_reach_keys_in_ten_million_ways() {
    assert_limit(4000, Limit, |events| {
        let derived = each(2499, |n| {
            format!("d{n} = {{ scope = 's', tier = 't', type = 'u8', from = ['k0'] }}\n")
        });
        let events = each(events - 1, |n| {
            format!("events.e{n}.invalidates = ['k0']\n")
        });
        events + &chain(1, "") + &derived
    });
}

#[test]
fn names_may_have_128_characters() {
    assert_limit(128, Limit, |length| {
        format!("ids.{} = 'int'", "a".repeat(length))
    });
    assert_limit(128, InvalidValue, |length| {
        format!("namespace = '{}'", "a".repeat(length))
    });
    assert_eq!(errors("namespace = ''"), [InvalidValue]);
    assert_eq!(errors("namespace = 'a:b.c-d_1'"), []);
}

#[test]
fn a_type_may_have_1024_bytes() {
    assert_limit(1024, Limit, |length| {
        one_key(&format!("type = '{}'", "T".repeat(length)))
    });
}

#[test]
fn a_type_may_nest_32_deep() {
    for (open, close) in [("V<", ">"), ("&", ""), ("(", ",)"), ("[", "]")] {
        assert_limit(32, Limit, |depth| {
            one_key(&format!(
                "type = '{}T{}'",
                open.repeat(depth),
                close.repeat(depth)
            ))
        });
    }
    for (open, close) in [
        ("{", "}"),
        ("(", ")"),
        ("-", ""),
        ("return ", ""),
        ("return::a>", ""),
    ] {
        assert_limit(30, Limit, |depth| {
            one_key(&format!(
                "type = '[T; {}1{}]'",
                open.repeat(depth),
                close.repeat(depth)
            ))
        });
    }
}

#[test]
fn toml_may_nest_32_deep() {
    let is_too_deep = |text: String| errors(&text).contains(&Limit);
    for (open, close, levels) in [("[", "]", 32), ("{a=", "}", 32), ("{a.b.c.d=", "}", 8)] {
        let nest = |levels| format!("x = {}1{}", open.repeat(levels), close.repeat(levels));
        assert!(!is_too_deep(nest(levels)) && is_too_deep(nest(levels + 1)));
    }
    // What follows a bracket that is left open, and what is in text, is not nesting.
    assert!(!is_too_deep(format!("x = [\n{}", "a.b = 0.5\n".repeat(99))));
    assert!(!is_too_deep(format!("x = '{0}' # {0}", "[.{".repeat(99))));
}

#[test]
fn lifetimes_have_their_bounds() {
    let pairs = [
        ("ttl = '10y'", "ttl = '10y 1ms'"),
        ("ttl = '1ms'", "ttl = '999us'"),
        ("load_timeout = '1ms'", "load_timeout = '999us'"),
        ("local_ttl = '1h'", "local_ttl = '1h 1ms'"),
        ("refresh_ahead = '59m 59s 999ms'", "refresh_ahead = '1h'"),
        ("jitter = 0", "jitter = -0.01"),
        ("jitter = 0.999", "jitter = 1"),
        ("jitter = 0.0", "jitter = nan"),
        (
            "outage_ttl = '0'",
            "outage_ttl = '18446744073709551615s 1000000000ns'",
        ),
        (
            "local_only = true\nweight = 1",
            "local_only = true\nweight = 0",
        ),
    ];
    for (inside, outside) in pairs {
        assert_eq!(
            errors(&one_key(&format!("type = 'u8'\n{inside}"))),
            [],
            "{inside}"
        );
        assert_eq!(
            errors(&one_key(&format!("type = 'u8'\n{outside}"))),
            [InvalidValue],
            "{outside}"
        );
    }
}

#[test]
fn a_chain_or_cycle_of_20000_keys_is_one_error() {
    assert_eq!(errors(&chain(20_000, "")), [Limit]);
    assert_eq!(errors(&chain(20_000, "'k19999'")), [Cycle]);
}

#[test]
fn ten_thousand_misspelt_keys_give_one_error_each() {
    let keys = each(10_000, |n| {
        format!("key_{n} = {{ scope = 's', tier = 't', type = 'u8' }}\n")
    });
    let edges = each(10_000, |n| format!("'kye_{n}',"));
    let text =
        format!("scopes.s = []\ntiers.t = '1h'\nevents.e.invalidates = [{edges}]\n[keys]\n{keys}");
    assert_eq!(errors(&text), [UnknownName; 10_000]);
}

#[test]
fn an_error_on_a_huge_line_prints_a_short_excerpt() {
    let text = format!(
        "ids = {{ a_b = 'int', {} aB = 'int' }}",
        " ".repeat(3 << 20)
    );
    let source = Source::new("cache.toml", &text);
    let printed = check(&source).diagnostics()[0].render();
    let column = text.find("aB").unwrap() + 1;
    assert!(
        printed.contains(&format!("--> cache.toml:1:{column}\n")),
        "{printed}"
    );
    assert!(
        printed.contains("aB = 'int'") && printed.contains("a_b = 'int'") && printed.len() < 1000,
        "{printed}"
    );
}
