//! Id types, and that no id can name another's entry.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;

use cache_runtime::Uuid;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::*;

on!([memory, redis]: an_own_id_type_is_spelt_by_its_form, an_own_id_type_may_refuse_a_value);
on!([memory, redis, cluster]: awkward_ids_name_their_own_entries, awkward_ids_clear_their_own_entries);

/// Checks the traits of the id `I` on a lower and a higher value of its form.
fn converts<I, F>(low: F, high: F)
where
    I: From<F>
        + Debug
        + Display
        + FromStr<Err: Debug>
        + Clone
        + Ord
        + Hash
        + Serialize
        + DeserializeOwned,
    F: From<I> + Debug + Display + Clone + PartialEq + Serialize,
{
    let (id, other) = (I::from(low.clone()), I::from(high));
    assert_eq!(F::from(id.clone()), low);
    assert_eq!(id.to_string(), low.to_string());
    assert_eq!(low.to_string().parse::<I>().unwrap(), id);
    let json = serde_json::to_string(&low).unwrap();
    assert_eq!(serde_json::to_string(&id).unwrap(), json);
    assert_eq!(serde_json::from_str::<I>(&json).unwrap(), id);
    assert!(id < other);
    assert_eq!(HashSet::from([id.clone(), id, other]).len(), 2);
}

#[test]
fn ids_convert_print_parse_order_and_serialize_as_their_form() {
    converts::<OrgId, String>("a {b}".into(), "b".into());
    converts::<AccountId, Uuid>(Uuid::from_u128(7), Uuid::max());
    converts::<SeatId, i64>(i64::MIN, 2);
    converts::<DayId, Date>(Date::constant(2027, 2, 1), Date::MAX);
    converts::<DayId, Date>(Date::MIN, Date::MAX);
}

#[test]
fn ids_lend_their_form_and_all_but_strings_are_copy() {
    fn lent<F: Copy>(id: impl AsRef<F> + Copy) -> F {
        *id.as_ref()
    }
    assert_eq!(OrgId::from("org-1").as_ref(), "org-1");
    assert_eq!(lent(SeatId(7)), 7);
    assert_eq!(lent(day(2, 1)), Date::constant(2027, 2, 1));
    // `Default` comes from the id's `attrs`.
    assert_eq!(lent(AccountId::default()), Uuid::nil());
}

#[test]
fn text_of_another_form_does_not_parse() {
    assert!("org-1".parse::<AccountId>().is_err());
    for text in ["", "1.5", "9223372036854775808"] {
        assert!(text.parse::<SeatId>().is_err(), "{text}");
    }
    for text in ["", "2027-02-30", "1 February"] {
        assert!(text.parse::<DayId>().is_err(), "{text}");
    }
}

#[test]
fn date_ids_convert_to_and_from_chrono_and_time() {
    for (year, month, day) in [
        (2027, 2, 1),
        (2028, 2, 29),
        (2028, 12, 31),
        (-9999, 1, 1),
        (9999, 12, 31),
    ] {
        let id = DayId(Date::new(year, month as i8, day as i8).unwrap());
        let chrono =
            chrono::NaiveDate::from_ymd_opt(year.into(), month.into(), day.into()).unwrap();
        let time =
            time::Date::from_calendar_date(year.into(), u8::try_into(month).unwrap(), day).unwrap();
        assert_eq!(
            (DayId::try_from(chrono), DayId::try_from(time)),
            (Ok(id), Ok(id))
        );
        assert_eq!((id.into(), id.into()), (chrono, time));
    }
    for year in [-10_000, 10_000, 65_536 + 2027] {
        let beyond = chrono::NaiveDate::from_ymd_opt(year, 1, 1).unwrap();
        assert!(DayId::try_from(beyond).is_err(), "{year}");
    }
}

async fn an_own_id_type_is_spelt_by_its_form(world: &World) {
    let cache = world.cache().await;
    let quota = async |plan: &str| {
        let plan: PlanId = Slug(plan.into());
        cache.quota(&org(1), &plan).await.unwrap().to_string()
    };
    assert_eq!(quota("Pro").await, "org-1/pro/1");
    assert_eq!(quota("free").await, "org-1/free/1");
    world.db.write();
    assert_eq!(quota("PRO").await, "org-1/pro/1");

    let changed = events::PlanChanged {
        org: org(1),
        plan: Slug("pRo".into()),
    };
    cache.emit(changed).await.unwrap();
    assert_eq!(quota("Pro").await, "org-1/pro/2");
    assert_eq!(quota("free").await, "org-1/free/1");
}

async fn an_own_id_type_may_refuse_a_value(world: &World) {
    let cache = world.cache().await;
    let error = cache
        .quota(&org(1), &Slug(String::new()))
        .await
        .unwrap_err();
    assert!(
        error.to_string().contains("the id `plan` refused"),
        "{error}"
    );
    assert_eq!(world.db.calls::<keys::Quota>(), 0);
}

/// Texts that would pass for one another, or for a guard, if they were joined or matched as given.
const AWKWARD: [&str; 23] = [
    "",
    "a",
    "A",
    "a ",
    "*",
    "a*",
    "{",
    "}",
    "{a}",
    "{*}",
    ":",
    "a:",
    "=",
    "#",
    "%",
    "%3A",
    "\0",
    "a\0",
    "\r\n",
    "\u{e9}",
    "e\u{301}",
    "org-1}:profile:user=",
    "a}:profile:user=a",
];

async fn awkward_ids_name_their_own_entries(world: &World) {
    let plans = ["a", ":", "plan=a", "a}:quota:plan=a", "#"];
    let orgs = AWKWARD.iter().chain(&["a}:quota:plan=a"]);
    let entries = orgs.flat_map(|org| plans.map(|plan| (OrgId::from(*org), Slug(plan.into()))));
    let entries: Vec<_> = entries.collect();
    for cache in [world.cache().await, world.cache().await] {
        let values = cache.get_many::<keys::Quota>(&entries).await.unwrap();
        for ((org, plan), value) in entries.iter().zip(values) {
            assert_eq!(*value, format!("{org}/{}/1", plan.0));
        }
    }
    assert_eq!(world.db.calls::<keys::Quota>(), entries.len());
}

async fn awkward_ids_clear_their_own_entries(world: &World) {
    let cache = world.cache().await;
    let by_org = AWKWARD.map(|text| (OrgId::from(text), UserId::from("a")));
    let by_user = AWKWARD.map(|text| (org(1), UserId::from(text)));
    let all = [by_org.clone(), by_user.clone()].concat();
    for (at, (tenant, member)) in by_org.into_iter().zip(by_user).enumerate() {
        let changes = async {
            let (org, user) = member.clone();
            cache.emit(events::UserChanged { org, user }).await?;
            let org = tenant.0.clone();
            cache.flush(&org).await?;
            cache.emit(events::OrgChanged { org }).await
        };
        let reloaded = world
            .reloads::<keys::Profile, _>(&cache, &all, changes)
            .await;
        assert_eq!(reloaded, [tenant, member], "{:?}", AWKWARD[at]);
    }
}
