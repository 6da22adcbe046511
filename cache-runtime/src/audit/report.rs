//! What the audit has found, in bounded lists.

use std::cmp::Reverse;
use std::time::{Duration, SystemTime};

use serde::Serialize;

const FINDINGS: usize = 100;
const TENANTS: usize = 20;

/// What this process's [`Audit`](crate::Audit) has found.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AuditReport {
    /// Whether the cache has an audit.
    pub enabled: bool,
    /// The last 100 entries that were found stale, newest first.
    pub findings: Vec<Finding>,
    /// The 20 tenants that were served the oldest stale values, worst first.
    pub tenants: Vec<StaleTenant>,
}

/// An entry that was served, and valid, though its provider had another answer.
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
    /// When it was found.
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
    findings: Vec<Finding>,
    tenants: Vec<StaleTenant>,
}

impl Findings {
    pub fn add(&mut self, finding: Finding) {
        if let Some(tenant) = &finding.tenant {
            self.rank(tenant, finding.age);
        }
        // One hot entry must not push out all others.
        self.findings
            .retain(|old| (old.key, &old.ids) != (finding.key, &finding.ids));
        self.findings.insert(0, finding);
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

    pub fn report(&self) -> AuditReport {
        AuditReport {
            enabled: true,
            findings: self.findings.clone(),
            tenants: self.tenants.clone(),
        }
    }
}
