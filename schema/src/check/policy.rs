//! Lays a key's lifetimes over its tier's, and checks that they agree.

use std::time::Duration;

use crate::model::Policy;
use crate::parse::ast::{Document, Lifetimes};
use crate::report::Report;
use crate::spanned::{At, Field};

const LOCAL_TTL: Duration = Duration::from_millis(100);
const OUTAGE_TTL: Duration = Duration::from_secs(30);
const JITTER: f64 = 0.1;
const LOAD_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_LAG_WITH_SQL: Duration = Duration::from_secs(30);
const SHORTEST_MAX_LAG: Duration = Duration::from_secs(1);

/// A tier must hold together by itself, so that its mistake is reported once and not for each key.
pub(super) fn check_tiers(document: &Document, report: &mut Report) {
    for tier in document.tiers.iter() {
        report.about(&tier.name.text);
        check(tier, &Lifetimes::default(), report);
    }
}

pub(super) fn of_key(
    own: &Lifetimes,
    tier_name: &str,
    tier: Option<&Lifetimes>,
    has_sql: bool,
    report: &mut Report,
) -> Policy {
    let unknown = Lifetimes {
        stale_on_error: Field::Broken,
        ..Lifetimes::default()
    };
    let tier = tier.unwrap_or(&unknown);
    check(own, tier, report);

    let ttl = value(own.ttl, tier.ttl).unwrap_or_default();
    let local_ttl = value(own.local_ttl, tier.local_ttl).unwrap_or(LOCAL_TTL.min(ttl));
    let outage_ttl = if local_ttl.is_zero() {
        Duration::ZERO
    } else {
        OUTAGE_TTL
    };
    Policy {
        tier: tier_name.to_owned(),
        ttl,
        local_ttl,
        outage_ttl: value(own.outage_ttl, tier.outage_ttl).unwrap_or(outage_ttl),
        jitter: value(own.jitter, tier.jitter).unwrap_or(JITTER),
        load_timeout: value(own.load_timeout, tier.load_timeout).unwrap_or(LOAD_TIMEOUT),
        refresh_ahead: value(own.refresh_ahead, tier.refresh_ahead).flatten(),
        stale_on_error: value(own.stale_on_error, tier.stale_on_error).flatten(),
        soft_timeout: value(own.soft_timeout, tier.soft_timeout).flatten(),
        max_lag: value(own.max_lag, tier.max_lag).unwrap_or(has_sql.then_some(MAX_LAG_WITH_SQL)),
    }
}

/// Reports the conflicts in which `own` has a part, at that part.
fn check(own: &Lifetimes, base: &Lifetimes, report: &mut Report) {
    if let Field::Given(ttl) = over(own.ttl, base.ttl) {
        let mut conflict = |name: &str, span, is_own: bool, message: &str, fix: &str| {
            if is_own {
                report
                    .invalid(span, message, fix)
                    .see(ttl.span, "`ttl` is set here");
            } else if !own.ttl.is_absent() {
                report
                    .invalid(ttl.span, message, fix)
                    .see(span, format!("the tier's `{name}`"));
            }
        };
        if let Field::Given(local) = over(own.local_ttl, base.local_ttl)
            && local.value > ttl.value
        {
            let fix = "set a `local_ttl` of at most `ttl`, or lengthen `ttl`";
            conflict(
                "local_ttl",
                local.span,
                !own.local_ttl.is_absent(),
                "`local_ttl` is longer than `ttl`",
                fix,
            );
        }
        if let Field::Given(ahead) = over(own.refresh_ahead, base.refresh_ahead)
            && ahead.value >= Some(ttl.value)
        {
            let message = "`refresh_ahead` is not shorter than `ttl`, so every read would reload";
            let fix = "set a shorter `refresh_ahead`, or `refresh_ahead = \"off\"`";
            conflict(
                "refresh_ahead",
                ahead.span,
                !own.refresh_ahead.is_absent(),
                message,
                fix,
            );
        }
    }

    if let Some(lag) = own.max_lag.given()
        && lag.value.is_some_and(|lag| lag < SHORTEST_MAX_LAG)
    {
        let message = "`max_lag` is under a second, which is too short to measure";
        report.invalid(lag.span, message, "set at least \"1s\", or \"off\"");
    }

    if let Field::Given(At {
        value: Some(_),
        span,
    }) = over(own.soft_timeout, base.soft_timeout)
    {
        let message = "`soft_timeout` needs `stale_on_error`, which keeps the value that stands in";
        let stale = over(own.stale_on_error, base.stale_on_error);
        let is_off = matches!(stale, Field::Absent | Field::Given(At { value: None, .. }));
        if is_off && !own.soft_timeout.is_absent() {
            report.invalid(
                span,
                message,
                "set `stale_on_error`, or remove `soft_timeout`",
            );
        } else if let (true, Some(off)) = (is_off, own.stale_on_error.given()) {
            report
                .invalid(off.span, message, "add `soft_timeout = \"off\"`")
                .see(span, "the tier's `soft_timeout`");
        }
    }
}

fn over<T>(own: Field<T>, base: Field<T>) -> Field<T> {
    if own.is_absent() { base } else { own }
}

fn value<T: Copy>(own: Field<T>, base: Field<T>) -> Option<T> {
    over(own, base).value().copied()
}
