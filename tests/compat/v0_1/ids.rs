use std::collections::{BTreeSet, HashSet};

use cache_runtime::{Date, DateOutOfRange, Id, ParseIdError, Uuid};

use super::app::*;

#[test]
fn ids_convert_to_and_from_their_forms() {
    let uuid: Uuid = org().into();
    assert_eq!((OrgId::from(uuid), org().as_ref()), (org(), &uuid));
    assert_eq!((i64::from(user()), UserId::default()), (-5, 0.into()));
    assert_eq!(String::from(SlugId::from("a")), SlugId::from("a".to_owned()).as_ref());
    assert_eq!(Date::from(day(1)).to_string(), day(1).to_string());
    assert_eq!(<OrgId as Id<Cache>>::NAME, "org");
    assert_eq!(serde_json::to_string(&day(1)).unwrap(), r#""2027-02-01""#);
    assert_eq!(serde_json::from_str::<UserId>("-5").unwrap(), user());
    assert_eq!((BTreeSet::from([org()]).len(), HashSet::from([org()]).len()), (1, 1));

    let error: ParseIdError = "x".parse::<UserId>().unwrap_err();
    let _: &dyn std::error::Error = &error;
}

#[test]
fn date_ids_convert_with_chrono_and_time() {
    assert_eq!(DayId::try_from(chrono::NaiveDate::from(day(1))), Ok(day(1)));
    assert_eq!(DayId::try_from(time::Date::from(day(1))), Ok(day(1)));
    let _: DateOutOfRange = DayId::try_from(chrono::NaiveDate::MAX).unwrap_err();
}
