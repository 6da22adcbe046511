use std::time::Duration;

use crate::Error;

/// Finds missing edges and forgotten emits in production. Give it to
/// [`Builder::audit`](crate::Builder::audit).
///
/// For a share of the hits it calls the provider again, in the background. If the answer differs,
/// and nothing has invalidated the entry after a grace period, the entry is stale: that is logged,
/// counted and kept for [`Handle::audit_report`](crate::Handle::audit_report).
///
/// Keys that are `local_only` or that no event reaches are not audited, nor those derived from them.
///
/// ```
/// use cache_runtime::Audit;
///
/// let audit = Audit::sample(0.001).per_second(5).heal(true);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Audit {
    pub(crate) share: f64,
    pub(crate) per_second: u32,
    pub(crate) grace: Duration,
    pub(crate) heal: bool,
    pub(crate) except: Vec<&'static str>,
}

impl Audit {
    /// Audits this share of the hits, from 0 to 1.
    pub fn sample(share: f64) -> Self {
        Self {
            share,
            per_second: 10,
            grace: Duration::from_secs(5),
            heal: false,
            except: Vec::new(),
        }
    }

    /// The most provider calls that it makes in a second, on each process; 10 by default.
    pub fn per_second(self, per_second: u32) -> Self {
        Self { per_second, ..self }
    }

    /// How long an invalidation may trail its write; 5 s by default, on top of any `replica_lag`.
    /// With triggers it must exceed the outbox's usual lag.
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// Whether it invalidates each entry that it finds stale; it does not by default.
    pub fn heal(self, heal: bool) -> Self {
        Self { heal, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        if !(0.0..=1.0).contains(&self.share) {
            return Err(Error::config(format!(
                "the audit's share of hits must be from 0 to 1, not {}",
                self.share
            )));
        }
        match self.per_second {
            0 => Err(Error::config("the audit's `per_second` must be at least 1")),
            _ => Ok(()),
        }
    }
}
