//! Tasks that write a row, emit its event, and read what it reached.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use cache_runtime::{BoxError, Receipt};
use fastrand::Rng;
use tokio::task::JoinSet;

use super::Worker;
use crate::cache::{self, AppId, DayId, ItemId, NoteId, UserId, events};
use crate::model::{DAYS, ITEMS, NOTES_IN_FOLDER, USERS};
use crate::{Emit, Entry, Event, Key, Profile, Row, Span, Tenant, Time};

const POLL: Duration = Duration::from_millis(2);

struct Write {
    rows: Vec<Row>,
    /// `None` for a call of `flush`.
    event: Option<cache::Event>,
    /// One of the entries that it reaches.
    witness: Entry,
}

impl Worker {
    pub(super) async fn write(self: Arc<Self>, mut rng: Rng) {
        let mut followers = JoinSet::new();
        while self.rest(&mut rng, 120).await {
            let write = self.pick_write(&mut rng);
            let witness = write.witness;
            match self.commit(write).await {
                Ok((emit, receipt)) => {
                    followers.spawn(Arc::clone(&self).follow(emit, receipt));
                    self.read(witness, false).await;
                }
                Err(error) => (self.recorder).event(&Event::Broke(format!("a write: {error}"))),
            }
            while followers.try_join_next().is_some() {}
        }
        followers.join_all().await;
    }

    fn pick_write(&self, rng: &mut Rng) -> Write {
        let tenant = Tenant::pick(rng);
        let org = self.org(tenant).clone();
        let (user, item, day) = (rng.u8(..USERS), rng.u8(..ITEMS), rng.u8(..DAYS));
        let folder = rng.u8(..self.profile.folders());
        let first_note = u16::from(folder) * NOTES_IN_FOLDER;
        let kinds = match self.profile {
            Profile::Tail => 150,
            Profile::Hot | Profile::Store => 55,
        };
        let (rows, event, keys): (_, Option<cache::Event>, &[Key]) = match rng.u8(..kinds) {
            0 => {
                let event = rng.bool().then(|| events::OrgReset { org }.into());
                (vec![Row::Org(tenant)], event, &Key::ALL)
            }
            1..4 => {
                let app = AppId(tenant.app().into());
                let event = events::AppChanged { app }.into();
                (vec![Row::App(tenant.app())], Some(event), &[Key::Apps])
            }
            4..7 => {
                let event = events::BroadcastSent { org }.into();
                let keys = &[Key::Inbox, Key::Summary];
                (vec![Row::Broadcast(tenant)], Some(event), keys)
            }
            7..10 => {
                let event = events::PriceChanged { org }.into();
                let keys = &[Key::Rates, Key::Quote];
                (vec![Row::Price(tenant)], Some(event), keys)
            }
            10..16 => {
                let event = events::ProfileChanged { org }.into();
                let keys = &[Key::Profile, Key::Matcher, Key::Summary];
                (vec![Row::Profile(tenant)], Some(event), keys)
            }
            16..28 => {
                let (rows, user) = (vec![Row::Member(tenant, user)], UserId(user.into()));
                let event = events::MemberChanged { org, user }.into();
                (rows, Some(event), &[Key::Inbox, Key::Rights, Key::Summary])
            }
            28..36 => {
                let end = rng.u8(day + 1..=DAYS);
                let rows = (day..end).map(|day| Row::Day(tenant, day)).collect();
                let day = DayId(day.into())..DayId(end.into());
                let event = events::BookingChanged { org, day }.into();
                (rows, Some(event), &[Key::Availability])
            }
            50.. => {
                let note = NoteId(first_note.into())..NoteId((first_note + NOTES_IN_FOLDER).into());
                let event = events::FolderChanged { org, note }.into();
                (
                    vec![Row::Folder(tenant, folder)],
                    Some(event),
                    &[Key::Notes],
                )
            }
            _ => {
                let (rows, item) = (vec![Row::Item(tenant, item)], ItemId(item.into()));
                let event = events::ItemChanged { org, item }.into();
                (rows, Some(event), &[Key::Search, Key::Digest])
            }
        };
        let mut witness = keys[rng.usize(..keys.len())].pick(tenant, rng);
        match rows[0] {
            Row::Member(_, param) | Row::Day(_, param) => witness.param = param.into(),
            Row::Folder(..) => witness.param = first_note,
            _ => {}
        }
        Write {
            rows,
            event,
            witness,
        }
    }

    async fn commit(&self, write: Write) -> Result<(Emit, Receipt), BoxError> {
        let covers = write.rows.iter().map(|row| self.truth.write(*row));
        let covers = covers.collect::<Result<_, _>>()?;
        let start = Time::now();
        let receipt = match write.event {
            Some(event) => self.cache.emit(event).await?,
            None => self.cache.flush(self.org(write.witness.tenant)).await?,
        };
        let emit = Emit {
            // Asked first: it must have been applied by the end of the span.
            deferred: receipt.is_deferred(),
            span: Span::since(start),
            number: self.emits.fetch_add(1, SeqCst),
            covers,
        };
        self.recorder.event(&Event::Emitted(emit.clone()));
        Ok((emit, receipt))
    }

    async fn follow(self: Arc<Self>, emit: Emit, receipt: Receipt) {
        if emit.deferred {
            while receipt.is_deferred() {
                tokio::time::sleep(POLL).await;
            }
            (self.recorder).event(&Event::Applied(emit.number, Time::now()));
        }
        receipt.settled().await;
        (self.recorder).event(&Event::Settled(emit.number, Time::now()));
    }
}
