//! The contents of a Redis as text. It reads values by `docs/storage.md`, and not by the runtime's code.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use cache_harness::Redis;

const EXPIRY: std::ops::Range<usize> = 9..17;
const LIFE: std::ops::Range<usize> = 17..25;

#[derive(Default)]
pub struct Dump {
    /// By key and field.
    pub hashes: BTreeMap<(String, String), Vec<u8>>,
    pub strings: BTreeMap<String, Vec<u8>>,
    /// Of the one-time tokens.
    pub secrets: Vec<String>,
    pub notices: Vec<Vec<u8>>,
}

impl Dump {
    pub fn of(redis: &Redis) -> Self {
        let mut dump = Self::default();
        for key in redis.query::<Vec<String>>(&["KEYS", "*"]) {
            if redis.query::<String>(&["TYPE", &key]) == "string" {
                dump.strings
                    .insert(key.clone(), redis.query(&["GET", &key]));
                continue;
            }
            for (field, bytes) in redis.query::<BTreeMap<String, Vec<u8>>>(&["HGETALL", &key]) {
                dump.hashes.insert((key.clone(), field), bytes);
            }
        }
        dump
    }

    pub fn parse(text: &str) -> Self {
        let mut dump = Self::default();
        for line in text.lines() {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["hash", key, field, value] => {
                    let bytes = if is_binary(field) {
                        unhex(value)
                    } else {
                        value.into()
                    };
                    dump.hashes.insert((key.into(), field.into()), bytes);
                }
                ["string", key, value] => drop(dump.strings.insert(key.into(), unhex(value))),
                ["secret", secret] => dump.secrets.push(secret.into()),
                ["notice", notice] => dump.notices.push(unhex(notice)),
                _ => panic!("{line}"),
            }
        }
        dump
    }

    /// Stores it as if this server had been given it just now.
    pub fn restore(&self, redis: &Redis) {
        let mut commands = redis::pipe();
        for ((key, field), bytes) in &self.hashes {
            let mut bytes = bytes.clone();
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
            if is_value(field) {
                let expires = u64::try_from(now.as_micros()).unwrap() + number(&bytes[LIFE]);
                bytes[EXPIRY].copy_from_slice(&expires.to_be_bytes());
            } else if field == "primaries" {
                let identity = ["run_id", "master_replid"].map(|part| redis.info(part).unwrap());
                bytes = identity.join("/").into();
            } else if field == "builds" {
                let (id, _) = str::from_utf8(&bytes).unwrap().split_once(':').unwrap();
                bytes = format!("{id}:{}", now.as_millis() + 3_600_000).into();
            }
            commands.hset(key, field, bytes).expire(key, 3600);
        }
        for (key, bytes) in &self.strings {
            commands.set_ex(key, bytes, 3600);
        }
        commands.exec(&mut redis.connection()).unwrap();
    }

    /// What is the same in every run: each token is given as the name of its guard.
    pub fn meaning(&self) -> Vec<String> {
        let guard = |token: &[u8]| {
            let mut hashes = self.hashes.iter();
            let found =
                hashes.find(|((_, field), held)| field == "t" && **held == hex(token).as_bytes());
            found.expect("a token of no guard").0.0.as_str()
        };
        let mut lines = Vec::new();
        for ((key, field), bytes) in &self.hashes {
            lines.push(format!("{key} {field}"));
            if field == "builds" {
                let (id, deadline) = str::from_utf8(bytes).unwrap().split_once(':').unwrap();
                lines.push(format!("{id} {}", deadline.len()));
            } else if field == "log" {
                // A token, and then the tags that were deleted after it.
                lines.push(str::from_utf8(&bytes[16..]).unwrap().into());
            }
            if !is_value(field) {
                continue;
            }
            let mut rest = &bytes[LIFE.end..];
            let mut take = |len: u64| rest.split_off(..len as usize).unwrap();
            let stamp = Vec::from_iter((0..number(take(4))).map(|_| guard(take(8))));
            let mut tags = Vec::from_iter((0..number(take(4))).map(|_| {
                let len = number(take(4));
                format!("compat:{}", str::from_utf8(take(len)).unwrap())
            }));
            let (guards, of_tags) = stamp.split_at(stamp.len() - tags.len());
            assert_eq!(of_tags, tags);
            tags.sort();
            lines.push(format!(
                "version {} {guards:?} {tags:?} {}",
                bytes[0],
                hex(rest)
            ));
        }
        let mut tokens = Vec::from_iter(self.strings.iter().map(|(key, bytes)| {
            if key.ends_with(":modes") {
                let (mode, version) = str::from_utf8(bytes).unwrap().rsplit_once(' ').unwrap();
                return format!("{key} {mode} {}", version.len());
            }
            let (name, digest) = key.rsplit_once(':').unwrap();
            let (head, epoch, body) = (&bytes[..2], guard(&bytes[2..10]), hex(&bytes[10..]));
            format!("{name} {} {head:?} {epoch} {body}", digest.len())
        }));
        tokens.sort();
        [lines, tokens].concat()
    }
}

impl fmt::Display for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for ((key, field), bytes) in &self.hashes {
            match is_binary(field) {
                true => writeln!(f, "hash {key} {field} {}", hex(bytes))?,
                false => writeln!(f, "hash {key} {field} {}", str::from_utf8(bytes).unwrap())?,
            }
        }
        for (key, bytes) in &self.strings {
            writeln!(f, "string {key} {}", hex(bytes))?;
        }
        for secret in &self.secrets {
            writeln!(f, "secret {secret}")?;
        }
        let mut notices = self.notices.iter();
        notices.try_for_each(|notice| writeln!(f, "notice {}", hex(notice)))
    }
}

pub fn is_value(field: &str) -> bool {
    field.starts_with('v')
}

/// A value, or the description of a build.
fn is_binary(field: &str) -> bool {
    is_value(field) || field.starts_with('b') && field != "builds"
}

pub fn publish(redis: &Redis, notice: &[u8]) {
    let publish = redis::Cmd::publish(super::CHANNEL, notice);
    publish.exec(&mut redis.connection()).unwrap();
}

/// The fields of a notice of version 1.
pub fn notice_fields(notice: &[u8]) -> serde_json::Value {
    rmp_serde::from_slice(notice.strip_prefix(&[1]).unwrap()).unwrap()
}

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |sum, byte| sum << 8 | u64::from(*byte))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn unhex(text: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}
