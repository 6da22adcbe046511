//! Where things are in Redis, and the request for each step of the protocol.
//!
//! Every guard is a hash with its token in the field `t`. An entry's own guard also has a value and
//! a lease for each shape, so deleting it frees them.

use std::time::Duration;

use super::clock::RedisClock;
use super::request::{
    CHURN, CLAIM, ENSURE, FINISH, Lua, MODES, PEEK, REGISTER, RENEW, Request, TAKE,
};
use super::values::LARGE;
use crate::protocol::build::{BuildId, Registration};
use crate::protocol::envelope::OneTimeRecord;
use crate::protocol::name::{Name, NameHash};
use crate::protocol::token::Token;
use crate::store::{CHURN_LOG, Claim, Finish, LEASE, Lease, Outcome, Place, with_slack};

const TOKEN_FIELD: &str = "t";
/// Every other name starts with a brace, so no scan finds it.
const MODES_NAME: &str = "modes";
/// Each process renews it daily.
const MODES_LIFE: Duration = Duration::from_secs(400 * 24 * 3600);

pub(super) struct Keyspace {
    /// The namespace and a colon.
    prefix: String,
    pub epoch: String,
    pub channel: String,
    pub clock: RedisClock,
}

impl Keyspace {
    pub fn new(namespace: &str, database: u32) -> Self {
        Self {
            prefix: format!("{namespace}:"),
            epoch: format!("{namespace}:{}", Name::epoch().text()),
            // Channels are shared by all databases.
            channel: format!("{namespace}:notices:{database}"),
            clock: RedisClock::default(),
        }
    }

    fn key<'a>(&'a self, name: &'a Name) -> [&'a str; 2] {
        [&self.prefix, name.text()]
    }

    pub fn name(&self, key: &[u8]) -> Option<Name> {
        Some(Name::new(
            str::from_utf8(key).ok()?.strip_prefix(&self.prefix)?,
        ))
    }

    pub fn name_hash(&self, key: &[u8]) -> Option<NameHash> {
        key.strip_prefix(self.prefix.as_bytes()).map(NameHash::of)
    }

    /// A key that no guard has, in the slot of `tag`.
    pub fn probe(&self, tag: u32) -> String {
        format!("{}{{{tag}}}:~", self.prefix)
    }

    /// A glob for the keys whose names contain `text`, which must have no special character.
    pub fn pattern(&self, text: &str) -> String {
        format!("{}{{*{text}*", self.prefix)
    }

    pub fn unlink(&self, name: &Name) -> Request {
        Request::command("UNLINK", &self.key(name))
    }

    pub fn token(&self, guard: &Name) -> Request {
        Request::command("HGET", &self.key(guard)).arg(TOKEN_FIELD)
    }

    /// The entry's token, and then its value.
    pub fn entry(&self, place: &Place) -> Request {
        Request::command("HMGET", &self.key(&place.entry))
            .arg(TOKEN_FIELD)
            .arg(field(b'v', place.shape.0))
    }

    /// The same, but without a value that is large.
    pub fn peek(&self, place: &Place) -> Request {
        Request::script(&PEEK, &self.key(&place.entry))
            .arg(field(b'v', place.shape.0))
            .arg(LARGE.to_string())
    }

    /// The token, and then the log.
    pub fn churn(&self, guard: &Name) -> Request {
        Request::command("HMGET", &self.key(guard)).args([TOKEN_FIELD, "log"])
    }

    pub fn delete_churn(&self, guard: &Name, tags: &[u64]) -> Request {
        Request::script(&CHURN, &self.key(guard))
            .arg(Vec::from_iter(tags.iter().flat_map(|tag| hex(*tag))))
            .arg((16 * CHURN_LOG).to_string())
    }

    pub fn builds(&self) -> Request {
        Request::command("HGET", &[&self.epoch]).arg("builds")
    }

    pub fn description(&self, build: BuildId) -> Request {
        Request::command("HGET", &[&self.epoch]).arg(field(b'b', build.0))
    }

    /// Ensures the epoch, and lists `build` for as long as that may then be said to live.
    pub fn register(
        &self,
        offer: Token,
        life: Duration,
        build: &Registration,
        in_full: bool,
    ) -> Request {
        let request = Request::script(&REGISTER, &[&self.epoch])
            .arg(hex(offer.0))
            .args([life, with_slack(life)].map(millis))
            .arg(hex(build.id.0))
            .arg(if in_full { &build.bytes[..] } else { &[] });
        self.timed(request)
    }

    fn timed(&self, request: Request) -> Request {
        request.arg(self.clock.micros().to_string())
    }

    /// The clock of the node that has the entry.
    pub fn time(&self, place: &Place) -> Request {
        Request::beside("TIME", &self.key(&place.entry))
    }

    pub fn ensure(&self, guard: &Name, offer: Token, life: Duration) -> Request {
        Request::script(&ENSURE, &self.key(guard))
            .arg(hex(offer.0))
            .args([life, with_slack(life)].map(millis))
    }

    /// A claim that is sent again must not `create`, since its token may have been deleted meanwhile.
    pub fn claim(&self, claim: &Claim, create: bool) -> Request {
        let request = self
            .about(&CLAIM, &claim.lease)
            .arg(millis(claim.life))
            .arg(if claim.creates && create { "1" } else { "0" })
            .arg(claim.rejected.as_deref().unwrap_or_default())
            .arg(LARGE.to_string());
        self.timed(request)
    }

    pub fn renew(&self, lease: &Lease) -> Request {
        self.timed(self.about(&RENEW, lease))
    }

    pub fn finish(&self, load: &Finish) -> Request {
        let request = self
            .about(&FINISH, &load.lease)
            .arg(millis(load.life))
            .arg(&self.channel)
            .arg(&load.notice);
        self.timed(match &load.outcome {
            Outcome::Value(bytes) => request.arg("value").value(bytes),
            Outcome::Unstorable => request.arg("unstorable"),
            Outcome::Provisional => request.arg("provisional"),
            Outcome::Failed => request.arg("failed"),
        })
    }

    fn about(&self, script: &'static Lua, lease: &Lease) -> Request {
        let Place { entry, shape } = &lease.place;
        Request::script(script, &self.key(entry))
            .args([lease.token.0, shape.0, lease.stamp.0, lease.owner.0].map(hex))
            .arg(millis(LEASE))
    }

    /// A write that changes nothing. A demoted primary would answer reads from lagging data, but
    /// refuses this.
    pub fn role_check(&self) -> Request {
        Request::command("HDEL", &[&self.epoch]).arg("-")
    }

    pub fn delete(&self, name: &Name) -> Request {
        match name.is_epoch() {
            // Its hash also remembers the primaries.
            true => Request::command("HDEL", &self.key(name)).arg(TOKEN_FIELD),
            false => Request::command("DEL", &self.key(name)),
        }
    }

    pub fn publish(&self, notice: &[u8]) -> Request {
        Request::beside("PUBLISH", &[&self.channel])
            .arg(&self.channel)
            .arg(notice)
    }

    pub fn modes(&self) -> Request {
        Request::command("GET", &[&self.prefix, MODES_NAME])
    }

    pub fn replace_modes(&self, old: &[u8], new: &[u8]) -> Request {
        Request::script(&MODES, &[&self.prefix, MODES_NAME])
            .args([old, new])
            .arg(millis(MODES_LIFE))
    }

    pub fn put_once(&self, name: &Name, bytes: &[u8], life: Duration) -> Request {
        Request::command("SET", &self.key(name))
            .arg(bytes)
            .arg("PX")
            .arg(millis(life))
    }

    pub fn take_once(&self, name: &Name) -> Request {
        Request::script(&TAKE, &self.key(name)).args(OneTimeRecord::heads())
    }
}

fn field(letter: u8, number: u64) -> [u8; 17] {
    let mut field = [letter; 17];
    field[1..].copy_from_slice(&hex(number));
    field
}

fn hex(number: u64) -> [u8; 16] {
    std::array::from_fn(|at| b"0123456789abcdef"[(number >> (60 - 4 * at)) as usize & 15])
}

/// It rounds up, so that nothing stored dies before a copy of it.
fn millis(duration: Duration) -> String {
    duration.as_micros().div_ceil(1000).to_string()
}
