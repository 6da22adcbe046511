//! `cachegraph explain`.

use crate::support::{BOOKINGS, Folder, ORPHAN, SAAS, assert_has};

fn explain(schema: &str, name: &str) -> String {
    Folder::with(schema).run(&["explain", name]).exits(0).stdout
}

#[test]
fn a_key_has_its_paths_guards_and_staleness() {
    assert_eq!(
        explain(SAAS, "features"),
        include_str!("expected/explain_features.txt")
    );
}

#[test]
fn an_event_has_what_it_clears_and_how_widely() {
    assert_has(
        &explain(SAAS, "plan.edited"),
        "
Announces changes to
  plans  insert, update, delete

Invalidates
  plans                          its only entry
  plans -> features              every org (all tenants)
  plans -> features -> overages  every org (all tenants)
",
    );
    assert_has(
        &explain(SAAS, "settings.changed"),
        "mail_views        one org, every user\n",
    );
    assert_has(
        &explain(SAAS, "org.deleted"),
        "Flushes\n  one org  custom_fields, features, ",
    );
}

#[test]
fn fan_outs_ranges_and_tags_are_told_apart() {
    let fan_out = explain(SAAS, "user.updated");
    assert_has(
        &fan_out,
        "members -> role_map  each org from orgs_of_user\n",
    );
    assert_has(&fan_out, "members  to every org, if orgs_of_user fails");
    let range = explain(BOOKINGS, "booking.changed");
    assert_has(
        &range,
        "availability  one org, one property, each day in the range\n",
    );
    assert_has(
        &range,
        "availability  to every day, if the range is too long\n",
    );
    let tag = explain(BOOKINGS, "cheapest");
    assert_has(
        &tag,
        "one org, every city, where tagged with one property\n",
    );
    assert_has(&tag, "cheapest(org) tag property");
    assert_has(&explain(BOOKINGS, "property"), "10m more (stale_on_error)");
}

#[test]
fn a_key_that_nothing_reaches_says_why() {
    assert_has(
        &explain(SAAS, "exchange_rates"),
        "no event  ttl_only: Comes from an outside service",
    );
    assert_has(&explain(ORPHAN, "topPlans"), "no event  it is an orphan");
}

#[test]
fn a_key_and_an_event_of_one_name_are_both_explained_without_control_characters() {
    let event = "[events.topPlans]\ninvalidates = ['topPlans']\ndoc = \"a\\u001b[2J\\nb\"";
    let text = explain(&format!("{ORPHAN}{event}"), "topPlans");
    assert_has(&text, "key topPlans (line 4)\n");
    assert_has(&text, "event topPlans (line 8)\n  a\\u{1b}[2J b\n");
}

#[test]
fn an_unknown_name_is_a_wrong_call_with_a_suggestion() {
    let run = Folder::with(SAAS).run(&["explain", "MemberAdded"]).exits(2);
    assert_eq!(
        run.stderr,
        "error: no key, event or table is called `MemberAdded`; did you mean `member.added`?\n"
    );
}
