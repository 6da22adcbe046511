//! What the audit has found, in bounded lists.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::Serialize;

use crate::clock::Time;
use crate::freshness::{Freshness, Guard, Validity};

const FINDINGS: usize = 100;
const TENANTS: usize = 20;

/// What this process's [`Audit`](crate::Audit) and its keys in [shadow](crate::Mode::Shadow) have found.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AuditReport {
    /// Whether the cache has an audit. Keys in shadow give findings without one.
    pub enabled: bool,
    /// The last 100 entries that were found stale, newest first.
    pub findings: Vec<Finding>,
    /// The 20 tenants that were served the oldest stale values, worst first.
    pub tenants: Vec<StaleTenant>,
}

/// An entry that was served, or in shadow would have been, though its provider had another answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The key's name.
    pub key: &'static str,
    /// The name and value of each of the entry's ids.
    pub ids: Vec<(&'static str, String)>,
    /// The value of the schema's `tenant`, if the key has that id.
    pub tenant: Option<String>,
    /// From the entry's load until the read. It was stale for at most this long.
    pub age: Duration,
    /// The events that reach the key. A write should have emitted one of them, or needs an edge.
    pub events: Vec<&'static str>,
    /// Whether the audit has invalidated the entry.
    pub healed: bool,
    /// Whether the stale value is gone by now: it has expired, or this process has heard of its
    /// invalidation.
    pub cleared: bool,
    /// The time of the read, at which the entry had that `age`.
    pub time: SystemTime,
}

/// A tenant that was served stale values.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StaleTenant {
    /// Its id.
    pub tenant: String,
    /// The greatest [age](Finding::age) among its findings.
    pub age: Duration,
    /// Its findings since it entered this list.
    pub differences: u64,
}

#[derive(Default)]
pub(crate) struct Findings {
    findings: Vec<Kept>,
    tenants: Vec<StaleTenant>,
}

/// A finding, with what tells when its value is gone. The value itself is not kept.
struct Kept {
    finding: Finding,
    guards: Vec<Arc<Guard>>,
    expires: Time,
}

impl Findings {
    pub fn add(&mut self, finding: Finding, stale: &Validity) {
        if let Some(tenant) = &finding.tenant {
            self.rank(tenant, finding.age);
        }
        // One hot entry must not push out all others.
        self.findings
            .retain(|Kept { finding: old, .. }| (old.key, &old.ids) != (finding.key, &finding.ids));
        let kept = Kept {
            finding,
            guards: stale.guards.to_vec(),
            expires: stale.life.expires,
        };
        self.findings.insert(0, kept);
        self.findings.truncate(FINDINGS);
    }

    fn rank(&mut self, tenant: &str, age: Duration) {
        match self.tenants.iter_mut().find(|each| each.tenant == tenant) {
            Some(known) => {
                known.age = known.age.max(age);
                known.differences += 1;
            }
            None => self.tenants.push(StaleTenant {
                tenant: tenant.to_owned(),
                age,
                differences: 1,
            }),
        }
        self.tenants.sort_by_key(|each| Reverse(each.age));
        self.tenants.truncate(TENANTS);
    }

    pub fn report(&self, enabled: bool, freshness: &Freshness) -> AuditReport {
        let now = freshness.clock.now();
        let current = |kept: &Kept| Finding {
            cleared: now >= kept.expires || freshness.may_be_invalidated(&kept.guards),
            ..kept.finding.clone()
        };
        AuditReport {
            enabled,
            findings: self.findings.iter().map(current).collect(),
            tenants: self.tenants.clone(),
        }
    }
}
