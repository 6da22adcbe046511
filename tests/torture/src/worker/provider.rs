//! Providers that are slow at random, and sometimes fail.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{error, fmt};

use cache_runtime::{BoxError, Loaded};
use fastrand::Rng;

use super::Orders;
use super::recorder::Recorder;
use crate::cache::*;
use crate::model::{ITEMS, NOTES_IN_FOLDER};
use crate::truth::Truth;
use crate::{Entry, Key, Process, Row, Tenant, Time, Value};

type Result<T = Value> = std::result::Result<T, BoxError>;

/// The only error that a read may end with.
#[derive(Debug)]
pub(super) struct Planted;

impl fmt::Display for Planted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a planted failure")
    }
}

impl error::Error for Planted {}

pub(super) struct Provider {
    process: Process,
    truth: Arc<Truth>,
    recorder: Arc<Recorder>,
    rng: Mutex<Rng>,
}

impl Provider {
    pub fn new(orders: &Orders, truth: Arc<Truth>, recorder: Arc<Recorder>) -> Self {
        Self {
            process: orders.process,
            truth,
            recorder,
            rng: Mutex::new(Rng::with_seed(!orders.seed)),
        }
    }

    fn roll(&self, sides: u64) -> u64 {
        (self.rng.lock().unwrap_or_else(PoisonError::into_inner)).u64(..sides)
    }

    async fn pause(&self) {
        let longest = match self.roll(200) {
            0 => 300,
            1..8 => 30,
            8..50 => 3,
            _ => return,
        };
        tokio::time::sleep(Duration::from_millis(self.roll(longest))).await;
    }

    async fn load(&self, entry: Entry, rows: &[Row]) -> Result {
        self.recorder.event(&crate::Event::Loaded(entry));
        let rows = rows.iter().copied().chain([Row::Org(entry.tenant)]);
        let rows = rows.map(|row| Ok(self.truth.read(row)?));
        let rows = rows.collect::<Result<_>>()?;
        // After reading, so that a write and its emit can overtake the load.
        self.pause().await;
        if self.roll(if entry.key == Key::Quote { 3 } else { 50 }) == 0 {
            return Err(Planted.into());
        }
        Ok(Value {
            entry,
            rows,
            loader: self.process,
            loaded: Time::now(),
        })
    }

    async fn derive(&self, entry: Entry, sources: &[(Entry, &Value)]) -> Result {
        let mut value = self.load(entry, &[]).await?;
        for (wanted, source) in sources {
            if source.entry != *wanted {
                return Err(format!("{entry:?} was given the source {:?}", source.entry).into());
            }
            value.rows.extend(&source.rows);
        }
        Ok(value)
    }
}

fn entry(key: Key, org: &OrgId, param: i64) -> Result<Entry> {
    let org = org.to_string();
    let tenant = Tenant::all().find(|tenant| tenant.id() == org);
    let tenant = tenant.ok_or_else(|| format!("no tenant has the id {org:?}"))?;
    Ok(key.entry(tenant, param.try_into()?))
}

impl ProfileProvider for Provider {
    async fn profile(&self, org: &OrgId) -> Result {
        let entry = entry(Key::Profile, org, 0)?;
        self.load(entry, &[Row::Profile(entry.tenant)]).await
    }
}

impl MatcherProvider for Provider {
    async fn matcher(&self, org: &OrgId) -> Result {
        let entry = entry(Key::Matcher, org, 0)?;
        self.load(entry, &[Row::Profile(entry.tenant)]).await
    }
}

impl InboxProvider for Provider {
    async fn inbox(&self, org: &OrgId, user: &UserId) -> Result {
        let entry @ Entry { tenant, param, .. } = entry(Key::Inbox, org, user.0)?;
        let rows = [
            Row::Member(tenant, param.try_into()?),
            Row::Broadcast(tenant),
        ];
        self.load(entry, &rows).await
    }
}

impl RightsProvider for Provider {
    async fn rights(&self, org: &OrgId, user: &UserId) -> Result {
        let entry @ Entry { tenant, param, .. } = entry(Key::Rights, org, user.0)?;
        self.load(entry, &[Row::Member(tenant, param.try_into()?)])
            .await
    }
}

impl AppsProvider for Provider {
    async fn apps(&self, org: &OrgId) -> Result {
        let entry = entry(Key::Apps, org, 0)?;
        self.load(entry, &[Row::App(entry.tenant.app())]).await
    }
}

impl OrgsWithAppFanOut for Provider {
    async fn orgs_with_app(&self, app: &AppId) -> Result<Vec<OrgId>> {
        self.pause().await;
        if self.roll(5) == 0 {
            return Err(Planted.into());
        }
        let users = Tenant::all().filter(|tenant| i64::from(tenant.app()) == app.0);
        Ok(users.map(|tenant| tenant.id().into()).collect())
    }
}

impl SummaryProvider for Provider {
    async fn summary(
        &self,
        org: &OrgId,
        user: &UserId,
        profile: &keys::Profile,
        inbox: &keys::Inbox,
    ) -> Result {
        let sources = [
            (entry(Key::Profile, org, 0)?, &**profile),
            (entry(Key::Inbox, org, user.0)?, &**inbox),
        ];
        (self.derive(entry(Key::Summary, org, user.0)?, &sources)).await
    }
}

impl AvailabilityProvider for Provider {
    async fn availability(&self, org: &OrgId, day: &DayId) -> Result {
        let entry @ Entry { tenant, param, .. } = entry(Key::Availability, org, day.0)?;
        self.load(entry, &[Row::Day(tenant, param.try_into()?)])
            .await
    }

    async fn availability_batch(&self, ids: &[(OrgId, DayId)]) -> Result<Vec<Value>> {
        let mut values = Vec::new();
        for (org, day) in ids {
            values.push(self.availability(org, day).await?);
        }
        Ok(values)
    }
}

impl SearchProvider for Provider {
    /// Each load finds other items, so its tags cannot be known beforehand.
    async fn search(&self, org: &OrgId, page: &PageId) -> Result<Loaded<Value>> {
        let entry = entry(Key::Search, org, page.0)?;
        let items = [(); 2].map(|()| self.roll(ITEMS.into()) as u8);
        let rows = items.map(|item| Row::Item(entry.tenant, item));
        let value = self.load(entry, &rows).await?;
        Ok(Loaded::new(value).tags(items.map(|item| ItemId(item.into()))))
    }
}

impl DigestProvider for Provider {
    async fn digest(&self, org: &OrgId, page: &PageId, search: &keys::Search) -> Result {
        let sources = [(entry(Key::Search, org, page.0)?, &**search)];
        (self.derive(entry(Key::Digest, org, page.0)?, &sources)).await
    }
}

impl RatesProvider for Provider {
    async fn rates(&self, org: &OrgId) -> Result {
        let entry = entry(Key::Rates, org, 0)?;
        self.load(entry, &[Row::Price(entry.tenant)]).await
    }
}

impl QuoteProvider for Provider {
    async fn quote(&self, org: &OrgId) -> Result {
        let entry = entry(Key::Quote, org, 0)?;
        self.load(entry, &[Row::Price(entry.tenant)]).await
    }
}

impl NotesProvider for Provider {
    async fn notes(&self, org: &OrgId, note: &NoteId) -> Result {
        let entry @ Entry { tenant, param, .. } = entry(Key::Notes, org, note.0)?;
        let folder = (param / NOTES_IN_FOLDER).try_into()?;
        self.load(entry, &[Row::Folder(tenant, folder)]).await
    }
}
