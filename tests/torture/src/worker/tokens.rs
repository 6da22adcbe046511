//! One-time tokens, which every process gets to see and tries to use.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cache_runtime::{BoxError, Error, OneTimeToken};
use fastrand::Rng;

use super::Worker;
use crate::truth::appendable;
use crate::{Consumed, Event, Span, Tenant, Ticket, Time};

/// Divides a page, so that a kill cannot tear an append.
const RECORD: usize = 128;

/// Every token that was issued, with its ticket.
pub(super) struct Ledger(File);

impl Ledger {
    pub fn open(dir: &Path) -> io::Result<Self> {
        appendable(&dir.join("tokens")).map(Self)
    }

    fn add(&self, ticket: Ticket, secret: &str) -> Result<(), BoxError> {
        let mut record = [0; RECORD];
        postcard::to_slice(&(ticket, secret), &mut record)?;
        Ok((&self.0).write_all(&record)?)
    }

    /// One of the newest `among`.
    fn pick(&self, among: u64, rng: &mut Rng) -> Result<Option<(Ticket, String)>, BoxError> {
        let count = self.0.metadata()?.len() / RECORD as u64;
        let Some(at) = count.checked_sub(rng.u64(1..=among)) else {
            return Ok(None);
        };
        let mut record = [0; RECORD];
        self.0.read_exact_at(&mut record, at * RECORD as u64)?;
        Ok(Some(postcard::from_bytes(&record)?))
    }
}

impl Worker {
    pub(super) async fn trade_tokens(self: Arc<Self>, mut rng: Rng) {
        while self.rest(&mut rng, 30).await {
            match self.trade(&mut rng).await {
                Ok(()) => {}
                // The one thing that an outage may fail.
                Err(error) if matches!(error.downcast_ref(), Some(Error::Store { .. })) => {}
                Err(error) => (self.recorder).event(&Event::Broke(format!("a token: {error}"))),
            }
        }
    }

    async fn trade(&self, rng: &mut Rng) -> Result<(), BoxError> {
        let among = match rng.u8(..4) {
            0 => {
                let (ticket, secret) = self.issue(Tenant::pick(rng)).await?;
                return self.ledger.add(ticket, &secret);
            }
            // Processes race for the newest; older ones are those that a snapshot brings back.
            1 => 2,
            _ => 100,
        };
        let Some((ticket, secret)) = self.ledger.pick(among, rng)? else {
            return Ok(());
        };
        let by = match rng.u8(..8) {
            0 => Tenant::pick(rng),
            _ => ticket.tenant,
        };
        let start = Time::now();
        let got = self.cache.ticket().consume(self.org(by), &secret).await?;
        self.recorder.event(&Event::Consumed(Consumed {
            ticket,
            by,
            got,
            span: Span::since(start),
        }));
        Ok(())
    }

    async fn issue(&self, tenant: Tenant) -> Result<(Ticket, OneTimeToken), Error> {
        let ticket = Ticket {
            tenant,
            issuer: self.process,
            issued: Time::now(),
        };
        let secret = self.cache.ticket().issue(self.org(tenant), &ticket).await?;
        Ok((ticket, secret))
    }

    /// Returns once each tenant's primary has taken a write, as a demoted one would not.
    pub(super) async fn reach_primaries(&self) {
        for tenant in Tenant::all() {
            while self.issue(tenant).await.is_err() {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        }
    }
}
