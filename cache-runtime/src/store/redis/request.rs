//! Commands, each for one key. None spans keys, so a slot that is half moved never refuses one.

use std::sync::{Arc, LazyLock};

use redis::{Cmd, Pipeline};
use smallvec::SmallVec;

pub(super) const SLOTS: usize = 16_384;

pub(super) struct Lua {
    source: &'static str,
    sha: String,
}

macro_rules! scripts {
    ($($name:ident = $($file:literal)+;)*) => {$(
        pub(super) static $name: LazyLock<Lua> = LazyLock::new(|| {
            let source = concat!($(include_str!(concat!("lua/", $file, ".lua"))),+);
            Lua { source, sha: redis::Script::new(source).get_hash().to_owned() }
        });
    )*};
}
scripts! {
    ADOPT = "adopt";
    ENSURE = "ensure";
    REGISTER = "clock" "register" "ensure";
    CLAIM = "clock" "lease" "claim";
    RENEW = "clock" "lease" "renew";
    FINISH = "clock" "lease" "finish";
    CHURN = "churn";
    MODES = "modes";
    PEEK = "peek";
    TAKE = "take";
    PROBE = "probe";
}

/// A Redis key, in parts that need not be joined first.
pub(super) type Key<'a> = &'a [&'a str];

enum Head {
    Command(&'static str),
    Keyless(&'static str),
    Script(&'static Lua),
}

pub(super) struct Request {
    head: Head,
    /// The key, and then the arguments, end to end.
    bytes: SmallVec<[u8; 128]>,
    ends: SmallVec<[usize; 4]>,
    /// The argument that is not in `bytes`, and its position in `ends`.
    value: Option<(usize, Arc<Vec<u8>>)>,
}

impl Request {
    fn new(head: Head, key: Key<'_>) -> Self {
        let (mut bytes, mut ends) = (SmallVec::new(), SmallVec::new());
        key.iter()
            .for_each(|part| bytes.extend_from_slice(part.as_bytes()));
        ends.push(bytes.len());
        Self {
            head,
            bytes,
            ends,
            value: None,
        }
    }

    pub fn command(name: &'static str, key: Key<'_>) -> Self {
        Self::new(Head::Command(name), key)
    }

    /// A command without a key, for the node that has `key`.
    pub fn beside(name: &'static str, key: Key<'_>) -> Self {
        Self::new(Head::Keyless(name), key)
    }

    pub fn script(script: &'static Lua, key: Key<'_>) -> Self {
        Self::new(Head::Script(script), key)
    }

    pub fn arg(mut self, arg: impl AsRef<[u8]>) -> Self {
        self.bytes.extend_from_slice(arg.as_ref());
        self.ends.push(self.bytes.len());
        self
    }

    /// Adds an argument that may be large, which is not copied while the request waits for its turn.
    pub fn value(mut self, value: &Arc<Vec<u8>>) -> Self {
        self.value = Some((self.ends.len(), Arc::clone(value)));
        self.arg([])
    }

    pub fn args(self, args: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        args.into_iter().fold(self, Self::arg)
    }

    pub fn key(&self) -> &[u8] {
        &self.bytes[..self.ends[0]]
    }

    /// Roughly what it takes in memory and on the wire, with its reply.
    pub fn weight(&self) -> usize {
        256 + self.len()
    }

    fn len(&self) -> usize {
        self.bytes.len() + self.value.as_ref().map_or(0, |(_, value)| value.len())
    }

    pub fn slot(&self) -> usize {
        slot(self.key())
    }

    pub fn script_hash(&self) -> Option<&'static str> {
        match self.head {
            Head::Command(_) | Head::Keyless(_) => None,
            Head::Script(script) => Some(&script.sha),
        }
    }

    /// `in_full` sends a script's source, for a node that does not know its hash.
    pub fn write(&self, pipeline: &mut Pipeline, in_full: bool) {
        let (key, mut start) = (self.key(), self.ends[0]);
        let mut command = Cmd::with_capacity(self.ends.len() + 3, self.len() + 64);
        match self.head {
            Head::Command(name) => command.arg(name).arg(key),
            Head::Keyless(name) => command.arg(name),
            Head::Script(script) if in_full => {
                command.arg("EVAL").arg(script.source).arg(1).arg(key)
            }
            Head::Script(script) => command.arg("EVALSHA").arg(&script.sha).arg(1).arg(key),
        };
        for (at, end) in self.ends.iter().enumerate().skip(1) {
            let inline = &self.bytes[std::mem::replace(&mut start, *end)..*end];
            let value = self.value.as_ref().filter(|(position, _)| *position == at);
            command.arg(value.map_or(inline, |(_, value)| value));
        }
        pipeline.add_command(command);
    }
}

fn slot(key: &[u8]) -> usize {
    let tag = || {
        let rest = &key[key.iter().position(|byte| *byte == b'{')? + 1..];
        Some(&rest[..rest.iter().position(|byte| *byte == b'}')?])
    };
    let hashed = tag().filter(|tag| !tag.is_empty()).unwrap_or(key);
    usize::from(crc16::State::<crc16::XMODEM>::calculate(hashed)) % SLOTS
}
