//! What a proxy has seen.

use std::fmt;
use std::time::Instant;

use super::resp::Frame;

/// A request from a client.
#[derive(Clone)]
pub struct Command {
    /// The command's name, in upper case.
    pub name: String,
    /// The arguments after the name.
    pub args: Vec<Vec<u8>>,
    /// The real port of the server it was meant for.
    pub port: u16,
    /// When it reached the proxy.
    pub at: Instant,
}

impl Command {
    pub(super) fn new(frame: &Frame, port: u16, at: Instant) -> Self {
        let mut words = frame.items().iter().map(Frame::text);
        Self {
            name: String::from_utf8_lossy(words.next().unwrap_or_default()).to_uppercase(),
            args: words.map(<[u8]>::to_vec).collect(),
            port,
            at,
        }
    }

    /// Whether this is the command `name`, in either case.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// Whether any argument contains `part`.
    pub fn mentions(&self, part: impl AsRef<[u8]>) -> bool {
        let part = part.as_ref();
        part.is_empty()
            || (self.args.iter()).any(|arg| arg.windows(part.len()).any(|window| window == part))
    }

    pub(super) fn is_subcommand(&self, name: &str, subcommand: &str) -> bool {
        let matches = |first: &Vec<u8>| first.eq_ignore_ascii_case(subcommand.as_bytes());
        self.is(name) && self.args.first().is_some_and(matches)
    }

    pub(super) fn subscribes(&self) -> bool {
        matches!(&*self.name, "SUBSCRIBE" | "PSUBSCRIBE" | "SSUBSCRIBE")
    }

    /// Whether both kinds of connection may open with this.
    pub(super) fn is_handshake(&self) -> bool {
        matches!(&*self.name, "AUTH" | "HELLO" | "CLIENT" | "SELECT")
    }

    /// Subscribing and unsubscribing are confirmed once for each channel.
    pub(super) fn replies(&self) -> usize {
        if self.name.ends_with("SUBSCRIBE") {
            self.args.len().max(1)
        } else {
            1
        }
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        (self.args.iter()).try_for_each(|arg| write!(f, " \"{}\"", arg.escape_ascii()))
    }
}

/// What clients have sent to a proxy and got from it. Handshakes count as command traffic.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    /// Every request, in order of arrival, whether or not it got through.
    pub commands: Vec<Command>,
    /// Bytes that clients sent.
    pub request_bytes: u64,
    /// Bytes passed on to clients.
    pub reply_bytes: u64,
    /// Bursts of requests on one connection with no reply in between: a pipeline is one.
    pub round_trips: u64,
    /// Published messages passed on to subscribers.
    pub messages: u64,
    /// Pushes of changed keys passed on to tracking clients.
    pub pushes: u64,
}

impl Traffic {
    /// How many of the commands are named `name`.
    pub fn count(&self, name: &str) -> usize {
        self.commands.iter().filter(|seen| seen.is(name)).count()
    }

    /// The commands' names, in order.
    pub fn names(&self) -> Vec<&str> {
        self.commands.iter().map(|seen| &*seen.name).collect()
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.commands.extend_from_slice(&other.commands);
        self.commands.sort_by_key(|command| command.at);
        self.request_bytes += other.request_bytes;
        self.reply_bytes += other.reply_bytes;
        self.round_trips += other.round_trips;
        self.messages += other.messages;
        self.pushes += other.pushes;
    }
}
