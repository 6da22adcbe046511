//! Histories made up to sit on either side of each limit. Times are in milliseconds.

use cache_torture::Breach::{
    Bound, Failed, Fresh, Hung, OwnWrite, Settled, TokenReused, WrongEntry,
};
use cache_torture::Excuse::{
    Deferred, LocalTtl, Outage, OutageEnding, OutageUnplanned, TwoPrimaries,
};
use cache_torture::{
    Breach, Checker, Consumed, Emit, Event, Excuse, Fault, FaultKind, History, Key, Outcome,
    Process, Read, Row, Span, Split, Tenant, Ticket, Time, Value, Version,
};

const WRITER: Process = Process { worker: 0, life: 0 };
const READER: Process = Process { worker: 1, life: 0 };
const TENANT: Tenant = Tenant(0);
const ROW: Row = Row::Member(TENANT, 0);

fn at(millis: u64) -> Time {
    Time(millis * 1_000_000)
}

fn span(start: u64, end: u64) -> Span {
    let (start, end) = (at(start), at(end));
    Span { start, end }
}

/// Covers `version`, which is also its number.
fn emit(version: u64, returned: u64, deferred: bool) -> Event {
    Event::Emitted(Emit {
        number: version,
        covers: vec![(ROW, Version(version))],
        span: span(returned - 10, returned),
        deferred,
    })
}

fn history(events: impl Into<Vec<Event>>) -> History {
    History {
        events: vec![(WRITER, events.into()), (READER, Vec::new())],
        ..History::default()
    }
}

fn read_of(key: Key, version: u64, start: u64) -> Read {
    let entry = key.entry(TENANT, 0);
    Read {
        entry,
        span: span(start, start + 50),
        fresh: false,
        immediate: false,
        breaker_open: false,
        outcome: Outcome::Got(Value {
            entry,
            rows: vec![(Row::Org(TENANT), Version(0)), (ROW, Version(version))],
            loader: READER,
            loaded: at(0),
        }),
    }
}

/// Gets version 0 of a key whose `local_ttl` is 100 and whose `outage_ttl` is 1000.
fn old(start: u64) -> Read {
    read_of(Key::Inbox, 0, start)
}

fn fresh(mut read: Read) -> Read {
    read.fresh = true;
    read
}

fn cut_off(mut read: Read) -> Read {
    read.breaker_open = true;
    read
}

fn judge(history: &History, by: Process, read: Read) -> Result<Option<Excuse>, Breach> {
    let mut checker = Checker::new(history);
    checker.read(by, &read);
    let report = checker.finish();
    match report.breaches.into_keys().next() {
        Some(breach) => Err(breach),
        None => Ok(report.excuses.into_keys().next()),
    }
}

#[test]
fn a_read_that_starts_before_the_emit_returns_may_be_old() {
    let history = history([emit(1, 1000, false)]);
    assert_eq!(judge(&history, WRITER, fresh(old(999))), Ok(None));
}

#[test]
fn a_current_value_needs_no_excuse() {
    let history = history([emit(1, 1000, false)]);
    let read = read_of(Key::Inbox, 1, 9000);
    assert_eq!(judge(&history, WRITER, read), Ok(None));
}

#[test]
fn nothing_excuses_missing_an_own_write() {
    let mut history = history([emit(1, 1000, true)]);
    history.splits.push(Split(span(0, 9000)));
    assert_eq!(judge(&history, WRITER, cut_off(old(1001))), Err(OwnWrite));
}

#[test]
fn a_fresh_read_is_bound_at_once_even_in_an_outage() {
    let history = history([emit(1, 1000, false)]);
    assert_eq!(judge(&history, READER, fresh(old(1001))), Err(Fresh));
    let read = cut_off(fresh(old(1001)));
    assert_eq!(judge(&history, READER, read), Err(Fresh));
}

#[test]
fn local_ttl_bounds_other_processes() {
    let history = history([emit(1, 1000, false)]);
    assert_eq!(judge(&history, READER, old(1099)), Ok(Some(LocalTtl)));
    assert_eq!(judge(&history, READER, old(1101)), Err(Bound));
    let strict = cut_off(read_of(Key::Rights, 0, 1001));
    assert_eq!(judge(&history, READER, strict), Err(Bound));
}

#[test]
fn outage_ttl_is_for_a_reader_whose_breaker_is_open() {
    let mut history = history([emit(1, 2000, false)]);
    let fault = |worker, end| Fault {
        kind: FaultKind::Block,
        worker: Some(worker),
        span: span(0, end),
    };
    for (fault, excuse) in [
        (fault(READER.worker, 9000), Outage),
        (fault(READER.worker, 2500), OutageEnding),
        (fault(READER.worker, 1000), OutageUnplanned),
        (fault(WRITER.worker, 9000), OutageUnplanned),
    ] {
        history.faults = vec![fault];
        let verdict = |read| judge(&history, READER, read);
        assert_eq!(verdict(cut_off(old(2999))), Ok(Some(excuse)));
        assert_eq!(verdict(cut_off(old(3001))), Err(Bound));
        assert_eq!(verdict(old(2999)), Err(Bound));
    }
}

#[test]
fn a_deferred_emit_binds_others_once_applied() {
    let history = history([emit(1, 1000, true), Event::Applied(1, at(5000))]);
    let verdict = |read| judge(&history, READER, read);
    assert_eq!(verdict(fresh(old(4999))), Ok(Some(Deferred)));
    assert_eq!(verdict(fresh(old(5001))), Err(Fresh));
    assert_eq!(verdict(old(5101)), Err(Bound));
}

#[test]
fn an_emit_lost_in_a_kill_binds_nobody_until_a_later_one_covers_it() {
    let history = history([emit(1, 1000, true), emit(2, 5000, false)]);
    let restarted = Process { life: 1, ..WRITER };
    assert_eq!(judge(&history, restarted, old(4000)), Ok(Some(Deferred)));
    assert_eq!(judge(&history, restarted, old(5101)), Err(Bound));
}

#[test]
fn a_receipt_that_settles_early_is_caught() {
    let history = history([emit(1, 1000, false), Event::Settled(1, at(1010))]);
    assert_eq!(judge(&history, READER, old(1020)), Err(Settled));
}

#[test]
fn two_primaries_excuse_only_emits_in_their_time_and_only_until_it_ends() {
    let split = |returned| History {
        splits: vec![Split(span(2000, 3000))],
        ..history([emit(1, returned, false)])
    };
    let verdict = |returned, read| judge(&split(returned), READER, read);
    assert_eq!(verdict(2100, fresh(old(2999))), Ok(Some(TwoPrimaries)));
    assert_eq!(verdict(2100, fresh(old(3001))), Err(Fresh));
    assert_eq!(verdict(2100, old(3101)), Err(Bound));
    assert_eq!(verdict(1999, fresh(old(2500))), Err(Fresh));
}

#[test]
fn only_a_planted_failure_may_fail_a_read() {
    let verdict = |outcome| judge(&history([]), READER, Read { outcome, ..old(0) });
    assert_eq!(verdict(Outcome::PlantedFailure), Ok(None));
    assert_eq!(verdict(Outcome::Failed("no Redis".into())), Err(Failed));
    assert_eq!(verdict(Outcome::Hung), Err(Hung));
    let panicked = history([Event::Broke("a panic".into())]);
    assert_eq!(judge(&panicked, READER, old(0)), Err(Failed));
}

#[test]
fn a_value_of_another_entry_is_caught() {
    for entry in [
        Key::Inbox.entry(Tenant(1), 0),
        Key::Inbox.entry(TENANT, 1),
        Key::Rights.entry(TENANT, 0),
    ] {
        let read = Read { entry, ..old(0) };
        assert_eq!(judge(&history([]), READER, read), Err(WrongEntry));
    }
}

#[test]
fn a_token_gives_its_value_once_to_its_tenant() {
    let ticket = Ticket {
        tenant: TENANT,
        issuer: WRITER,
        issued: at(0),
    };
    let breach = |uses: &[(Tenant, u64)]| {
        let accepted = |&(by, start): &(Tenant, u64)| {
            Event::Consumed(Consumed {
                ticket,
                by,
                got: Some(ticket),
                span: span(start, start + 1),
            })
        };
        let mut history = history(uses.iter().map(accepted).collect::<Vec<_>>());
        history.splits.push(Split(span(2000, 3000)));
        Checker::new(&history).finish().breaches.into_keys().next()
    };
    assert_eq!(breach(&[(TENANT, 10)]), None);
    assert_eq!(breach(&[(Tenant(1), 10)]), Some(WrongEntry));
    assert_eq!(breach(&[(TENANT, 10), (TENANT, 20)]), Some(TokenReused));
    assert_eq!(breach(&[(TENANT, 10), (TENANT, 2500)]), Some(TokenReused));
    assert_eq!(breach(&[(TENANT, 2100), (TENANT, 2500)]), None);
    assert_eq!(breach(&[(TENANT, 2500); 3]), Some(TokenReused));
}
