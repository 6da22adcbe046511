//! Events that carry a range of ints or dates.

use std::ops::Range;

use crate::support::*;

on!([memory, redis, cluster]:
    a_booking_reloads_its_nights_of_one_item_of_one_tenant,
    a_date_range_crosses_leap_days_and_years,
    an_int_range_is_half_open,
    an_empty_range_touches_only_keys_without_its_id,
    a_reversed_range_is_an_error_and_the_other_edges_apply,
    ranges_reach_the_ends_of_their_types,
    the_widest_ranges_are_widened_within_their_tenant,
);

fn booking(day: Range<DayId>) -> events::BookingChanged {
    events::BookingChanged {
        org: org(1),
        item: 1.into(),
        day,
    }
}

fn sold(start: i64, end: i64) -> events::SeatsSold {
    events::SeatsSold {
        org: org(1),
        seat: start.into()..end.into(),
    }
}

fn nights(days: impl IntoIterator<Item = DayId>) -> Vec<(OrgId, ItemId, DayId)> {
    days.into_iter()
        .map(|day| (org(1), 1.into(), day))
        .collect()
}

/// The first week of February, for two items of two orgs.
fn calendars() -> Vec<(OrgId, ItemId, DayId)> {
    let week = |(o, item): (usize, i64)| (1..=7).map(move |d| (org(o), item.into(), day(2, d)));
    [(1, 1), (1, 2), (2, 1), (2, 2)]
        .into_iter()
        .flat_map(week)
        .collect()
}

async fn a_booking_reloads_its_nights_of_one_item_of_one_tenant(world: &World) {
    let cache = world.cache().await;
    let booked = nights((1..5).map(|d| day(2, d)));
    let emit = || cache.emit(booking(day(2, 1)..day(2, 5)));
    assert_eq!(
        world
            .reloads::<keys::Vacancy, _>(&cache, &calendars(), emit())
            .await,
        booked
    );
    assert_eq!(
        world
            .reloads::<keys::Price, _>(&cache, &calendars(), emit())
            .await,
        booked
    );
    assert_eq!(world.db.call_sizes::<keys::Vacancy>(), [28, 4, 4]);
}

async fn a_date_range_crosses_leap_days_and_years(world: &World) {
    let cache = world.cache().await;
    let days = [
        "2027-12-30",
        "2027-12-31",
        "2028-01-01",
        "2028-02-29",
        "2028-03-01",
    ];
    let days = days.map(|text| text.parse::<DayId>().unwrap());
    let (all, emit) = (nights(days), cache.emit(booking(days[1]..days[4])));
    assert_eq!(
        world.reloads::<keys::Vacancy, _>(&cache, &all, emit).await,
        all[1..4]
    );
}

async fn an_int_range_is_half_open(world: &World) {
    let cache = world.cache().await;
    let reloaded = world
        .reloads::<keys::Ticket, _>(&cache, &seats(-4..4), cache.emit(sold(-2, 2)))
        .await;
    assert_eq!(reloaded, seats(-2..2));
}

async fn an_empty_range_touches_only_keys_without_its_id(world: &World) {
    let cache = world.cache().await;
    cache.plain(&org(1)).await.unwrap();
    assert_eq!(
        world
            .reloads::<keys::Ticket, _>(&cache, &seats(0..4), cache.emit(sold(2, 2)))
            .await,
        []
    );
    assert_eq!(version(cache.plain(&org(1))).await, 2);
    let emit = cache.emit(booking(day(2, 2)..day(2, 2)));
    assert_eq!(
        world
            .reloads::<keys::Vacancy, _>(&cache, &calendars(), emit)
            .await,
        []
    );
}

async fn a_reversed_range_is_an_error_and_the_other_edges_apply(world: &World) {
    let cache = world.cache().await;
    cache.plain(&org(1)).await.unwrap();
    cache.ticket(&org(1), &2.into()).await.unwrap();
    world.db.write();
    for reversed in [sold(3, 1), sold(i64::MAX, i64::MIN)] {
        let error = cache.emit(reversed).await.unwrap_err();
        assert_eq!(
            error.to_string(),
            "the range `seat` of `seats.sold` ends before it starts"
        );
    }
    let error = cache.emit(booking(day(2, 5)..day(2, 1))).await.unwrap_err();
    assert!(
        matches!(error, Error::ReversedRange { id: "day", .. }),
        "{error}"
    );
    assert_eq!(version(cache.plain(&org(1))).await, 2);
    assert_eq!(version(cache.ticket(&org(1), &2.into()).fresh()).await, 1);
}

async fn ranges_reach_the_ends_of_their_types(world: &World) {
    let cache = world.cache().await;
    let all = seats([i64::MIN, i64::MIN + 1, i64::MAX - 1, i64::MAX]);
    let emit = cache.emit_all([sold(i64::MIN, i64::MIN + 1), sold(i64::MAX - 1, i64::MAX)]);
    assert_eq!(
        world.reloads::<keys::Ticket, _>(&cache, &all, emit).await,
        seats([i64::MIN, i64::MAX - 1])
    );

    let days = [
        Date::MIN,
        Date::MIN.tomorrow().unwrap(),
        Date::MAX.yesterday().unwrap(),
        Date::MAX,
    ]
    .map(DayId);
    let emit = cache.emit_all([booking(days[0]..days[1]), booking(days[2]..days[3])]);
    assert_eq!(
        world
            .reloads::<keys::Vacancy, _>(&cache, &nights(days), emit)
            .await,
        nights([days[0], days[2]])
    );
}

async fn the_widest_ranges_are_widened_within_their_tenant(world: &World) {
    let cache = world.cache().await;
    cache.strict(&org(1)).await.unwrap();
    let all = [(org(1), SeatId(0)), (org(2), SeatId(0))];
    let emit = cache.emit(sold(i64::MIN, i64::MAX));
    assert_eq!(
        world.reloads::<keys::Ticket, _>(&cache, &all, emit).await,
        all[..1]
    );

    let emit = cache.emit(booking(Date::MIN.into()..Date::MAX.into()));
    assert_eq!(
        world
            .reloads::<keys::Price, _>(&cache, &calendars(), emit)
            .await,
        calendars()[..7]
    );
    assert_eq!(
        version(cache.strict(&org(1))).await,
        1,
        "the tenant's other keys are left"
    );
}
