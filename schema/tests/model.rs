//! What checking works out: guards, reach, lifetimes and names.

mod common;

use std::time::Duration;

use cache_schema::plumbing::model::{Accessor, Column, IdIx, Schema, Write};
use common::{BOOKINGS, SAAS, key, one_key, schema};

fn names(schema: &Schema, ids: &[IdIx]) -> String {
    ids.iter()
        .map(|&id| &*schema[id].name.text)
        .collect::<Vec<_>>()
        .join(", ")
}

fn guards(schema: &Schema, name: &str) -> Vec<String> {
    let key = key(schema, name);
    let plain = key.guards.iter().map(|guard| {
        format!(
            "{}({})",
            guard.key.map_or("", |key| &schema[key].name.text),
            names(schema, &guard.ids)
        )
    });
    let tagged = key.tag_guards.iter().map(|guard| {
        format!(
            "#{}({})",
            schema[guard.tag].name.text,
            names(schema, &guard.ids)
        )
    });
    plain.chain(tagged).collect()
}

/// The guards that one event adds to `k(a, b, c)`, whose scope is `(a, b)` and whose tag is `t`.
fn added_by(event: &str) -> Vec<String> {
    let schema = schema(&format!(
        "ids = {{ a = 'int', b = 'int', c = 'int', t = 'int' }}
         scopes.s = ['a', 'b']
         tiers.t = '1h'
         fan_outs = {{ to_a = {{ from = [], to = 'a' }}, to_t = {{ from = [], to = 't' }} }}
         keys.k = {{ scope = 's', tier = 't', type = 'u8', params = ['c'], tags = ['t'] }}
         events.e = {{ {event} }}"
    ));
    let guards = guards(&schema, "k");
    assert_eq!(guards[..5], ["k(a, b, c)", "()", "(a)", "(b)", "k()"]);
    guards[5..].to_vec()
}

#[test]
fn availability_has_its_five_guards() {
    let expected = [
        "availability(day, org, property)",
        "()",
        "(org)",
        "availability()",
        "availability(org, property)",
    ];
    assert_eq!(guards(&schema(BOOKINGS), "availability"), expected);
}

#[test]
fn a_derived_key_has_the_guards_of_its_sources() {
    let expected = [
        "features(org)",
        "()",
        "(org)",
        "features()",
        "plans()",
        "subscription()",
        "subscription(org)",
    ];
    assert_eq!(guards(&schema(SAAS), "features"), expected);
}

#[test]
fn tag_guards_stay_with_their_own_key() {
    let top = "[keys.top]\nscope = 'org'\nparams = ['city']\ntier = 'pricing'\ntype = 'u8'\nfrom = ['cheapest']";
    let schema = schema(&format!("{BOOKINGS}\n{top}"));
    assert_eq!(
        guards(&schema, "cheapest").last().unwrap(),
        "#property(org)"
    );
    assert!(key(&schema, "top").tag_guards.is_empty());
}

#[test]
fn every_wins_over_an_id_of_the_event() {
    assert!(added_by("ids = ['a', 'b', 'c'], invalidates = ['k']").is_empty());
    assert_eq!(
        added_by("ids = ['a', 'b', 'c'], invalidates = [{ key = 'k', every = ['b'] }]"),
        ["k(a, c)"]
    );
}

#[test]
fn ranges_and_fan_outs_bring_the_guards_they_widen_to() {
    let event = "ids = ['b'], ranges = ['c'], invalidates = [{ key = 'k', via = 'to_a' }]";
    assert_eq!(added_by(event), ["k(a, b)", "k(b)", "k(b, c)"]);
}

#[test]
fn a_tag_edge_widens_only_if_it_uses_a_range_or_a_fan_out() {
    let tagged = |event: &str, edge: &str| {
        added_by(&format!(
            "{event}, invalidates = [{{ key = 'k', tag = 't'{edge} }}]"
        ))
    };
    assert_eq!(
        tagged("ids = ['a', 'b', 't'], ranges = ['c']", ""),
        ["#t(a, b)"]
    );
    assert_eq!(tagged("ids = ['a', 't']", ", every = ['b']"), ["#t(a)"]);
    assert_eq!(
        tagged("ids = ['a', 'b'], ranges = ['t']", ""),
        ["k(a, b)", "#t(a, b)"]
    );
    assert_eq!(
        tagged("ids = ['a', 'b']", ", via = 'to_t'"),
        ["k(a, b)", "#t(a, b)"]
    );
    assert_eq!(
        tagged("ids = ['b', 't']", ", via = 'to_a'"),
        ["k(b)", "#t(a, b)"]
    );
    assert_eq!(
        tagged("ids = ['t'], ranges = ['b']", ", via = 'to_a'"),
        ["k(a)", "k(b)", "#t(a, b)"]
    );
}

#[test]
fn reach_passes_through_sources_and_leaves_out_flushes() {
    let schema = schema(SAAS);
    let events: Vec<_> = key(&schema, "overages")
        .reached_by
        .iter()
        .map(|&event| &*schema[event].name.text)
        .collect();
    assert_eq!(
        events,
        [
            "member.added",
            "member.changed",
            "plan.changed",
            "plan.edited",
            "user.updated"
        ]
    );
}

#[test]
fn a_key_overrides_its_tier_and_defaults_fill_the_rest() {
    let schema = schema(BOOKINGS);
    let (strict, plain) = (
        &key(&schema, "bookings").policy,
        &key(&schema, "price").policy,
    );
    assert_eq!(
        (strict.ttl.as_secs(), strict.local_ttl, strict.outage_ttl),
        (600, Duration::ZERO, Duration::ZERO)
    );
    assert_eq!(
        (
            plain.ttl.as_secs(),
            plain.local_ttl.as_millis(),
            plain.outage_ttl.as_secs()
        ),
        (900, 100, 30)
    );
    assert_eq!(
        (
            plain.jitter,
            plain.load_timeout.as_secs(),
            plain.refresh_ahead
        ),
        (0.1, 30, None)
    );
}

#[test]
fn off_undoes_a_setting_of_the_tier() {
    let schema =
        schema(&BOOKINGS.replace("[keys.property]", "[keys.property]\nrefresh_ahead = 'off'"));
    assert_eq!(key(&schema, "property").policy.refresh_ahead, None);
    assert_eq!(
        key(&schema, "properties").policy.refresh_ahead,
        Some(Duration::from_secs(300))
    );
}

#[test]
fn the_default_local_ttl_yields_to_a_shorter_ttl() {
    assert_eq!(
        schema(&one_key("type = 'u8'\nttl = '20ms'")).keys[0]
            .policy
            .local_ttl
            .as_millis(),
        20
    );
}

#[test]
fn durations_and_sizes_are_read_as_people_write_them() {
    let durations = [
        ("250ms", 250),
        ("1h 30m", 5_400_000),
        ("1h30m", 5_400_000),
        ("1 Day", 86_400_000),
        ("1.5s", 1500),
        ("5 milliseconds", 5),
    ];
    for (text, millis) in durations {
        assert_eq!(
            schema(&one_key(&format!("type = 'u8'\nttl = '{text}'"))).keys[0]
                .policy
                .ttl
                .as_millis(),
            millis,
            "{text}"
        );
    }
    for (field, bytes) in [
        ("", 1024),
        ("weight = 1_000", 1000),
        ("weight = '4 KiB'", 4096),
        ("weight = '2MB'", 2_000_000),
    ] {
        assert_eq!(
            schema(&one_key(&format!(
                "type = 'u8'\nlocal_only = true\n{field}"
            )))
            .keys[0]
                .local_only,
            Some(bytes)
        );
    }
}

#[test]
fn lookups_are_sorted_and_lose_their_option() {
    let fields = "type = 'T'\naccessor = 'nested'\nindex = { type = 'Option<Vec<u8>>' }\ngroup = { ownerId = 'u8' }";
    let schema = schema(&one_key(fields));
    let lookups: Vec<_> = schema.keys[0]
        .lookups
        .iter()
        .map(|lookup| (&*lookup.field.snake, &*lookup.ty.0, lookup.all))
        .collect();
    assert_eq!(
        lookups,
        [("owner_id", "u8", true), ("type", "Vec<u8>", false)]
    );
    assert_eq!(schema.keys[0].accessor, Accessor::Nested(None));
}

#[test]
fn names_get_their_rust_spellings() {
    let schema = schema("[ids]\ngen = 'int'\n'api.key-set' = 'string'\n[tiers]\n5m = '5m'");
    let names: Vec<_> = schema
        .ids
        .iter()
        .map(|id| (&*id.name.snake, &*id.name.camel, id.name.line))
        .collect();
    assert_eq!(names, [("api_key_set", "ApiKeySet", 3), ("gen", "Gen", 2)]);
    assert_eq!(schema.namespace, "cache");
}

#[test]
fn changes_stands_for_the_writes_not_named() {
    let schema = schema(SAAS);
    let members = schema
        .tables
        .iter()
        .find(|table| table.name == "members")
        .unwrap();
    let raises: Vec<_> = members
        .raises
        .iter()
        .map(|&(write, event)| (write, &*schema[event].name.text))
        .collect();
    assert_eq!(
        raises,
        [
            (Write::Insert, "member.added"),
            (Write::Update, "member.changed"),
            (Write::Delete, "member.changed")
        ]
    );
}

#[test]
fn a_range_has_a_pair_of_columns() {
    let schema = schema(BOOKINGS);
    let (id, column) = &schema.tables[0].columns.as_ref().unwrap()[0];
    assert_eq!(
        (&*schema[*id].name.text, column),
        ("day", &Column::Range("check_in".into(), "check_out".into()))
    );
}
