//! The bytes around a stored value and a one-time token. `docs/storage.md` has the layouts.

use std::time::Duration;

use super::name::Name;
use super::token::Token;
use crate::Codec;

const VERSION: u8 = 1;
const MARK_LEN: usize = 9;
/// The trailer is white space, which version 0.1 passes over after a value of either codec. It is
/// this, and then a number with two bits in each of 16 characters.
const TRAILER: &[u8] = b"\r\r\t\r \t\t\r";
const DIGITS: [u8; 4] = *b" \t\n\r";

/// The store's own clock, as time since its zero. No process's wall clock plays a part.
pub(crate) type StoreTime = Duration;

/// The start of a stored value, which tells it from every other.
pub(crate) fn mark(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(MARK_LEN)]
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Envelope {
    pub fill: Token,
    pub expires: StoreTime,
    /// The time from the end of the load until `expires`.
    pub life: Duration,
    /// The tokens of the key's guards, then those of `tags`.
    pub stamp: Vec<Token>,
    pub tags: Vec<Name>,
    /// A hash of the names of the fields that the value's type had. Version 0.1 stores none.
    pub fields: Option<u32>,
}

impl Envelope {
    pub fn seal(&self, body: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(body.len() + 96 + 8 * self.stamp.len());
        bytes.push(VERSION);
        bytes.extend(self.fill.0.to_be_bytes());
        for time in [self.expires, self.life] {
            let micros = u64::try_from(time.as_micros()).unwrap_or(u64::MAX);
            bytes.extend(micros.to_be_bytes());
        }
        bytes.extend(length(self.stamp.len()));
        bytes.extend(self.stamp.iter().flat_map(|token| token.0.to_be_bytes()));
        bytes.extend(length(self.tags.len()));
        for tag in &self.tags {
            bytes.extend(length(tag.text().len()));
            bytes.extend(tag.text().bytes());
        }
        bytes.extend(body);
        if let Some(fields) = self.fields {
            bytes.extend(TRAILER);
            bytes.extend(
                (0..16)
                    .rev()
                    .map(|at| DIGITS[(fields >> (2 * at)) as usize & 3]),
            );
        }
        bytes
    }

    /// Gives the envelope and the body, or nothing for bytes that this version did not write.
    pub fn open(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let mut rest = Reader(bytes.strip_prefix(&[VERSION])?);
        let envelope = Self {
            fill: Token(rest.number()?),
            expires: Duration::from_micros(rest.number()?),
            life: Duration::from_micros(rest.number()?),
            stamp: rest.list(|rest| rest.number().map(Token))?,
            tags: rest.list(|rest| rest.text().map(Name::new))?,
            fields: rest.trailer(),
        };
        Some((envelope, rest.0))
    }
}

/// What is stored for a one-time token.
#[derive(Debug, PartialEq)]
pub(crate) struct OneTimeRecord<'a> {
    pub epoch: Token,
    pub codec: Codec,
    pub body: &'a [u8],
}

impl<'a> OneTimeRecord<'a> {
    fn head(codec: Codec) -> [u8; 2] {
        [VERSION, codec.number()]
    }

    /// How each record that this build can open starts.
    #[cfg(feature = "redis")]
    pub fn heads() -> impl Iterator<Item = [u8; 2]> {
        (0..=u8::MAX).filter_map(Codec::from_number).map(Self::head)
    }

    pub fn seal(&self) -> Vec<u8> {
        let (head, epoch) = (Self::head(self.codec), self.epoch.0.to_be_bytes());
        [&head[..], &epoch, self.body].concat()
    }

    pub fn open(bytes: &'a [u8]) -> Option<Self> {
        let (codec, rest) = bytes.strip_prefix(&[VERSION])?.split_first()?;
        let mut rest = Reader(rest);
        let (codec, epoch) = (Codec::from_number(*codec)?, Token(rest.number()?));
        let body = rest.0;
        Some(Self { epoch, codec, body })
    }
}

fn length(len: usize) -> [u8; 4] {
    u32::try_from(len).unwrap_or(u32::MAX).to_be_bytes()
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<u64> {
        self.take().map(u64::from_be_bytes)
    }

    fn length(&mut self) -> Option<usize> {
        u32::from_be_bytes(self.take()?).try_into().ok()
    }

    /// Items are collected as they are read, so a false count allocates nothing.
    fn list<T>(&mut self, item: fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.length()?).map(|_| item(self)).collect()
    }

    /// Takes it off the end, if it is there.
    fn trailer(&mut self) -> Option<u32> {
        let (before, digits) = self.0.split_last_chunk::<16>()?;
        let body = before.strip_suffix(TRAILER)?;
        let add = |number: u32, digit| {
            Some(number << 2 | DIGITS.iter().position(|it| it == digit)? as u32)
        };
        digits.iter().try_fold(0, add).inspect(|_| self.0 = body)
    }

    fn text(&mut self) -> Option<&'a str> {
        let len = self.length()?;
        str::from_utf8(self.0.split_off(..len)?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Envelope {
        Envelope {
            fill: Token(7),
            expires: Duration::from_secs(1_800_000_000),
            life: Duration::from_secs(60),
            stamp: vec![Token(1), Token(u64::MAX)],
            tags: vec![Name::new("{org=1}:search:#item=2")],
            fields: None,
        }
    }

    #[test]
    fn an_envelope_opens_as_it_was_sealed() {
        for fields in [None, Some(0), Some(0xdead_beef)] {
            let envelope = Envelope { fields, ..sample() };
            let sealed = envelope.seal(b"body");
            assert_eq!(Envelope::open(&sealed), Some((envelope, &b"body"[..])));
        }
    }

    #[test]
    fn a_cut_envelope_does_not_open() {
        let bytes = sample().seal(b"");
        for len in 0..bytes.len() {
            assert_eq!(Envelope::open(&bytes[..len]), None, "{len} bytes");
        }
    }

    #[test]
    fn a_newer_version_or_a_false_count_does_not_open() {
        let mut newer = sample().seal(b"body");
        newer[0] = VERSION + 1;
        assert_eq!(Envelope::open(&newer), None);
        let mut huge = sample().seal(b"body");
        huge[25..29].fill(0xff);
        assert_eq!(Envelope::open(&huge), None);
    }
}
