//! Commands, each for one key. None spans keys, so a slot that is half moved never refuses one.

use std::sync::LazyLock;

use redis::{Pipeline, ToRedisArgs};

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
    CLAIM = "lease" "claim";
    RENEW = "lease" "renew";
    FINISH = "lease" "finish";
}

enum Head {
    Command(&'static str),
    Script(&'static Lua),
}

pub(super) struct Request {
    pub slot: usize,
    head: Head,
    args: Vec<Vec<u8>>,
}

impl Request {
    pub fn command(name: &'static str, key: &str) -> Self {
        Self::beside(name, key).arg(key)
    }

    /// A command without a key, for the node that has `key`.
    pub fn beside(name: &'static str, key: &str) -> Self {
        Self::on_slot(name, slot(key))
    }

    pub fn on_slot(name: &'static str, slot: usize) -> Self {
        Self {
            slot,
            head: Head::Command(name),
            args: Vec::new(),
        }
    }

    pub fn script(script: &'static Lua, key: &str) -> Self {
        Self {
            slot: slot(key),
            head: Head::Script(script),
            args: Vec::new(),
        }
        .arg(1)
        .arg(key)
    }

    pub fn arg(mut self, arg: impl ToRedisArgs) -> Self {
        arg.write_redis_args(&mut self.args);
        self
    }

    pub fn script_hash(&self) -> Option<&'static str> {
        match self.head {
            Head::Command(_) => None,
            Head::Script(script) => Some(&script.sha),
        }
    }

    /// `in_full` sends a script's source, for a node that does not know its hash.
    pub fn write(&self, pipeline: &mut Pipeline, in_full: bool) {
        match self.head {
            Head::Command(name) => pipeline.cmd(name),
            Head::Script(script) if in_full => pipeline.cmd("EVAL").arg(script.source),
            Head::Script(script) => pipeline.cmd("EVALSHA").arg(&script.sha),
        }
        .arg(&self.args);
    }
}

fn slot(key: &str) -> usize {
    let tag = key
        .split_once('{')
        .and_then(|(_, rest)| rest.split_once('}'))
        .map(|(tag, _)| tag);
    let hashed = tag.filter(|tag| !tag.is_empty()).unwrap_or(key);
    usize::from(crc16::State::<crc16::XMODEM>::calculate(hashed.as_bytes())) % SLOTS
}
