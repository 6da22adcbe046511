//! Fingerprints change with what builds must agree on, and with nothing else.

mod common;

use common::{BOOKINGS, SAAS, key, schema};

/// Whether an edit to the saas schema changes a key's fingerprint, and the graph's.
#[track_caller]
fn changes(name: &str, from: &str, to: &str) -> (bool, bool) {
    assert!(SAAS.contains(from));
    let (old, new) = (schema(SAAS), schema(&SAAS.replace(from, to)));
    (
        key(&old, name).fingerprint != key(&new, name).fingerprint,
        old.fingerprint != new.fingerprint,
    )
}

/// If these move, an upgrade empties every deployed cache.
#[test]
fn fingerprints_are_pinned() {
    let (saas, bookings) = (schema(SAAS), schema(BOOKINGS));
    let found = [
        saas.fingerprint,
        key(&saas, "overages").fingerprint,
        bookings.fingerprint,
        key(&bookings, "cheapest").fingerprint,
    ];
    assert_eq!(
        found.map(|hash| format!("{hash:016x}")),
        [
            "64e6c03c8830b084",
            "a44ae2b1762ffce9",
            "beebadf427a86a16",
            "c0faef8415eccb19"
        ]
    );
}

#[test]
fn the_order_of_declarations_does_not_count() {
    let mut sections: Vec<_> = SAAS.split("\n[").collect();
    sections[1..].reverse();
    let (forward, backward) = (schema(SAAS), schema(&sections.join("\n[")));
    assert_eq!(forward.fingerprint, backward.fingerprint);
    for (a, b) in forward.keys.iter().zip(&backward.keys) {
        assert_eq!(a.fingerprint, b.fingerprint);
    }
}

#[test]
fn layout_and_docs_do_not_count() {
    let spaced = "Option < crate :: model :: Profile >";
    assert_eq!(
        changes("profile", "Option<crate::model::Profile>", spaced),
        (false, false)
    );
    assert_eq!(
        changes(
            "profile",
            "[keys.profile]",
            "[keys.profile]\ndoc = 'Hello.'\njitter = 0.5"
        ),
        (false, false)
    );
    assert_eq!(
        changes(
            "members",
            r#"["members", "memberships"]"#,
            r#"["memberships", "members"]"#
        ),
        (false, false)
    );
}

#[test]
fn a_key_is_untouched_by_declarations_that_shift_its_position() {
    let first = "[keys.aaa]\nscope = 'org'\nparams = ['aaa']\ntier = 'stable'\ntype = 'u8'\nttl_only = 'x'\n[ids]\naaa = 'int'";
    assert_eq!(changes("overages", "[ids]", first), (false, true));
}

#[test]
fn what_shapes_a_stored_value_changes_its_key_and_those_derived_from_it() {
    for field in [
        "version = 2",
        "ttl = '2d'",
        "stale_on_error = '1m'",
        "local_only = true",
        "tags = ['user']",
        "accessor = 'array'",
    ] {
        for name in ["subscription", "overages"] {
            assert_eq!(
                changes(
                    name,
                    "[keys.subscription]",
                    &format!("[keys.subscription]\n{field}")
                ),
                (true, false),
                "{field}"
            );
        }
    }
    assert_eq!(
        changes("profile", "model::Profile", "model::Person"),
        (true, false)
    );
    assert_eq!(
        changes("role_map", r#"key_type = "UserId""#, ""),
        (true, false)
    );
}

#[test]
fn what_an_event_deletes_changes_the_graph() {
    assert_eq!(
        changes("profile", r#"user = "uuid""#, r#"user = "int""#),
        (true, true)
    );
    assert_eq!(
        changes(
            "mail_views",
            r#"every = ["user"]"#,
            r#"every = ["user", "org"]"#
        ),
        (true, true)
    );
    assert_eq!(
        changes(
            "resources",
            r#"["workflows"]"#,
            r#"["workflows", "resources"]"#
        ),
        (false, true)
    );
    assert_eq!(
        changes(
            "workflows",
            r#"["workflows"]"#,
            "['workflows']\nflush = ['org']"
        ),
        (false, true)
    );
    assert_eq!(
        changes("members", r#"from = ["app"]"#, r#"from = ["account"]"#),
        (false, true)
    );
}

#[test]
fn the_order_within_a_list_does_not_count() {
    let reordered = BOOKINGS.replace(r#"["property", "day"]"#, r#"["day", "property"]"#);
    let reordered = reordered.replace(
        r#"ids = ["org", "property"]"#,
        r#"ids = ["property", "org"]"#,
    );
    assert_ne!(reordered, BOOKINGS);
    let all = |text: &str| {
        let schema = schema(text);
        let keys = schema.keys.iter().map(|key| key.fingerprint);
        Vec::from_iter(keys.chain([schema.fingerprint]))
    };
    assert_eq!(all(&reordered), all(BOOKINGS));
}

#[test]
fn the_first_id_of_a_scope_counts_since_it_leads_the_names() {
    let swapped = changes(
        "mail_views",
        r#"member = ["org", "user"]"#,
        r#"member = ["user", "org"]"#,
    );
    assert_eq!(swapped, (true, true));
}

#[test]
fn a_wildcard_gives_the_model_of_the_list_that_it_stands_for() {
    let model = |tenant: &str, event: &str, edge: &str, every: &str| {
        let text = format!(
            "{tenant}
            ids = {{ org = 'int', user = 'int', day = 'date', page = 'int', item = 'int' }}
            scopes.member = ['org', 'user']
            tiers.t = '1h'
            keys.k = {{ scope = 'member', params = ['page', 'day'], optional = ['page'], tags = ['item'], tier = 't', type = 'u8' }}
            fan_outs.orgs = {{ from = ['user'], to = 'org' }}
            fan_outs.users = {{ from = ['org'], to = 'user' }}
            events.e = {{ {event}, invalidates = [{{ key = 'k', {edge} every = {every} }}] }}"
        );
        format!("{:#?}", schema(&text))
    };
    let tenant = "tenant = 'org'";
    for (tenant, event, edge, list) in [
        (tenant, "ids = ['org']", "", "['user', 'page', 'day']"),
        (tenant, "ids = ['org', 'page']", "", "['user', 'day']"),
        (
            tenant,
            "ids = ['org'], ranges = ['day']",
            "",
            "['user', 'page']",
        ),
        (tenant, "ids = ['org']", "via = 'users',", "['page', 'day']"),
        (tenant, "ids = ['user']", "via = 'orgs',", "['page', 'day']"),
        (tenant, "ids = ['org', 'item']", "tag = 'item',", "['user']"),
        (tenant, "ids = ['org', 'user', 'page', 'day']", "", "[]"),
        ("", "ids = ['user']", "", "['org', 'page', 'day']"),
    ] {
        let [wildcard, listed] = ["'*'", list].map(|every| model(tenant, event, edge, every));
        assert!(wildcard == listed, "{event}: {edge} {list}");
    }
}
