//! The program's own output.

use cache_harness::{Postgres, Redis};
use example_support::testing::output_of;

const PROGRAM: &str = env!("CARGO_BIN_EXE_bookings");

const TOUR: &str = "\
A bulk import is one statement, with one event for the whole organisation.
properties 0 loaded properties
properties 2 loaded properties

A year's calendar is one provider call, and then a hit.
calendar(cabin) 365 free loaded availability (365 entries in 1 call), property
quote(cabin) 32000 cents loaded price (4 entries in 4 calls)
calendar(cabin) 365 free hit
quote(cabin) 32000 cents hit
calendar(cottage) 365 free loaded availability (365 entries in 1 call), property
quote(cottage) 44000 cents loaded price (4 entries in 4 calls)

Booking the cabin from 1 to 5 February reloads only those nights.
calendar(cabin) 361 free loaded availability (4 entries in 1 call)
quote(cabin) 32000 cents hit
calendar(cottage) 365 free hit
quote(cottage) 44000 cents hit

The database decides on a second booking of the same nights.
refused: some of those nights are already booked

An update that changes nothing raises no event.
calendar(cabin) 361 free hit
quote(cabin) 32000 cents hit

One that changes the price cascades to all that the property has.
calendar(cabin) 361 free loaded availability (365 entries in 1 call), property
quote(cabin) 36000 cents loaded price (4 entries in 4 calls)
calendar(cottage) 365 free hit
quote(cottage) 44000 cents hit

So does a plain SQL UPDATE of the cottage's price, through a trigger.
calendar(cabin) 361 free hit
quote(cabin) 36000 cents hit
calendar(cottage) 365 free loaded availability (365 entries in 1 call), property
quote(cottage) 48000 cents loaded price (4 entries in 4 calls)

A session is cached until its user logs out.
session active loaded session
session active hit
session ended loaded session";

#[test]
fn the_tour_needs_no_server() {
    assert_eq!(output_of(PROGRAM, &[]).join("\n"), TOUR);
}

#[test]
fn the_tour_can_be_repeated_on_redis_and_postgres() {
    let (redis, postgres) = (Redis::start(), Postgres::start());
    let args = ["--redis", &redis.url(), "--database", &postgres.url()];
    for _ in 0..2 {
        assert_eq!(output_of(PROGRAM, &args).join("\n"), TOUR);
    }
}
