//! Just enough of the Redis protocol to split a stream into frames and put it together again.

use std::io::{self, Read};

/// One RESP2 value. Each variant keeps its type byte, so RESP3's look-alikes pass through too.
#[derive(Debug, PartialEq)]
pub(super) enum Frame {
    /// A status, error, integer or null.
    Line(u8, Vec<u8>),
    Bulk(u8, Vec<u8>),
    List(u8, Vec<Frame>),
}

impl Frame {
    /// Blocks until a whole frame has come.
    pub(super) fn read(input: &mut impl io::BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let [kind, text @ .., b'\r', b'\n'] = line.as_slice() else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        Ok(match (*kind, number::<usize>(text)) {
            (b'$' | b'=' | b'!', Some(length)) => {
                let mut bytes = Vec::new();
                input.take(length as u64).read_to_end(&mut bytes)?;
                input.read_exact(&mut [0; 2])?;
                Self::Bulk(*kind, bytes)
            }
            (b'*' | b'>' | b'~' | b'%', Some(count)) => {
                let items = (0..count * width(*kind)).map(|_| Self::read(input));
                Self::List(*kind, items.collect::<io::Result<_>>()?)
            }
            _ => Self::Line(*kind, text.to_vec()),
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let mut line = |prefix: &[u8], text: &[u8]| {
            out.extend_from_slice(prefix);
            out.extend_from_slice(text);
            out.extend_from_slice(b"\r\n");
        };
        match self {
            Self::Line(kind, text) => line(&[*kind], text),
            Self::Bulk(kind, bytes) => {
                line(&[*kind], bytes.len().to_string().as_bytes());
                line(&[], bytes);
            }
            Self::List(kind, items) => {
                let count = items.len() / width(*kind);
                line(&[*kind], count.to_string().as_bytes());
                items.iter().for_each(|item| item.write(out));
            }
        }
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    /// The text of a scalar; empty for a list.
    pub(super) fn text(&self) -> &[u8] {
        match self {
            Self::Line(_, text) | Self::Bulk(_, text) => text,
            Self::List(..) => &[],
        }
    }

    /// The items of a list; empty for a scalar.
    pub(super) fn items(&self) -> &[Frame] {
        match self {
            Self::List(_, items) => items,
            _ => &[],
        }
    }

    pub(super) fn items_mut(&mut self) -> &mut [Frame] {
        match self {
            Self::List(_, items) => items,
            _ => &mut [],
        }
    }

    /// Whether this tells a tracking client of changed keys, and so answers no request.
    pub(super) fn is_push(&self) -> bool {
        matches!(self, Self::List(b'>', items) if items.first().map(Self::text) == Some(b"invalidate"))
    }

    /// On a subscription, whether this is a published message and so answers no request.
    pub(super) fn is_message(&self) -> bool {
        let first = self.items().first().map(Self::text);
        matches!(first, Some(b"message" | b"pmessage" | b"smessage"))
    }
}

/// A map counts pairs.
fn width(kind: u8) -> usize {
    if kind == b'%' { 2 } else { 1 }
}

pub(super) fn number<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}
