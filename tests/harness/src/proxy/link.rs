//! One proxied connection.
//!
//! Each direction has a thread that reads and one that delivers, with a queue in between, so a
//! delay adds latency without limiting throughput and a held connection is still recorded.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};
use std::{mem, thread};

use super::Command;
use super::gate::{Stage, Trap};
use super::resp::Frame;
use super::route::{Kind, Protocol, Route};
use crate::lock;

const READ_BUFFER: usize = 64 * 1024;
const THROTTLED_CHUNK: usize = 16 * 1024;

/// Frames that arrived together, and are delivered together.
type Batch = Vec<Parcel>;

struct Parcel {
    bytes: Vec<u8>,
    arrived: Instant,
    /// The connection's kind as of this frame, so a pipelined handshake is judged as one.
    kind: Kind,
    is_message: bool,
    is_push: bool,
    trap: Option<Arc<Trap>>,
}

/// A request that Redis has yet to answer.
struct Pending {
    command: Command,
    replies_left: usize,
    traps: Vec<Arc<Trap>>,
}

struct Progress {
    kind: Kind,
    pending: VecDeque<Pending>,
    /// No reply has gone to the client since its last request.
    in_burst: bool,
    loss: Loss,
    closed: bool,
}

/// A stream with a gap in it would pair requests with the wrong replies, so loss is final.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Loss {
    None,
    /// Silent until the proxy is restored, then closed.
    Swallowed,
    /// Silent for good.
    Abandoned,
}

/// Lock order: the route's state, then `progress`.
pub(super) struct Link {
    route: Arc<Route>,
    client: TcpStream,
    server: TcpStream,
    progress: Mutex<Progress>,
}

impl Link {
    pub(super) fn open(route: Arc<Route>, client: TcpStream, server: TcpStream) -> Weak<Self> {
        let _ = client.set_nodelay(true);
        let _ = server.set_nodelay(true);
        let kind = match route.protocol {
            Protocol::Redis => Kind::Undecided,
            Protocol::Unread => Kind::Commands,
        };
        let link = Arc::new(Self {
            route,
            client,
            server,
            progress: Mutex::new(Progress {
                kind,
                pending: VecDeque::new(),
                in_burst: false,
                loss: Loss::None,
                closed: false,
            }),
        });
        for stage in [Stage::Request, Stage::Reply] {
            let (queue, queued) = mpsc::channel();
            let (reader, writer) = (link.clone(), link.clone());
            thread::spawn(move || reader.read(stage, &queue));
            thread::spawn(move || writer.deliver(stage, &queued));
        }
        Arc::downgrade(&link)
    }

    pub(super) fn kind(&self) -> Kind {
        lock(&self.progress).kind
    }

    pub(super) fn loss(&self) -> Loss {
        lock(&self.progress).loss
    }

    pub(super) fn lose(&self, loss: Loss) {
        let mut progress = lock(&self.progress);
        progress.loss = progress.loss.max(loss);
    }

    pub(super) fn is_closed(&self) -> bool {
        lock(&self.progress).closed
    }

    pub(super) fn close(&self) {
        lock(&self.progress).closed = true;
        let _ = self.client.shutdown(Shutdown::Both);
        let _ = self.server.shutdown(Shutdown::Both);
    }

    fn read(&self, stage: Stage, queue: &Sender<Batch>) {
        let source = match stage {
            Stage::Request => &self.client,
            Stage::Reply => &self.server,
        };
        let mut input = BufReader::with_capacity(READ_BUFFER, source);
        if self.route.protocol == Protocol::Unread {
            while let Ok(bytes @ [_, ..]) = input.fill_buf() {
                let length = bytes.len();
                let _ = queue.send(vec![self.note_bytes(stage, bytes.to_vec())]);
                input.consume(length);
            }
            return;
        }
        let mut batch = Batch::new();
        while let Ok(frame) = Frame::read(&mut input) {
            batch.push(match stage {
                Stage::Request => self.note_request(frame),
                Stage::Reply => self.note_reply(frame),
            });
            if input.buffer().is_empty() {
                let _ = queue.send(mem::take(&mut batch));
            }
        }
        let _ = queue.send(batch);
    }

    fn note_bytes(&self, stage: Stage, bytes: Vec<u8>) -> Parcel {
        if stage == Stage::Request {
            let mut state = self.route.state();
            let is_first = !mem::replace(&mut lock(&self.progress).in_burst, true);
            state.traffic(Kind::Commands).round_trips += u64::from(is_first);
        }
        Parcel {
            bytes,
            arrived: Instant::now(),
            kind: Kind::Commands,
            is_message: false,
            is_push: false,
            trap: None,
        }
    }

    fn note_request(&self, mut frame: Frame) -> Parcel {
        let arrived = Instant::now();
        let command = Command::new(&frame, self.route.server_port, arrived);
        let renamed = self.route.state().renamed;
        if let Some((_, to)) = renamed.filter(|(from, _)| command.is(from)) {
            frame.items_mut()[0] = Frame::Bulk(b'$', to.into());
        }
        let (bytes, mut state) = (frame.to_bytes(), self.route.state());
        let mut progress = lock(&self.progress);

        let kind = match progress.kind {
            _ if command.subscribes() => Kind::Subscription,
            Kind::Undecided if !command.is_handshake() => Kind::Commands,
            unchanged => unchanged,
        };
        let refused = mem::replace(&mut progress.kind, kind) != kind && state.faults(kind).refuse;

        let recorded = (!state.counts_only).then(|| command.clone());
        let traffic = state.traffic(kind);
        traffic.commands.extend(recorded);
        traffic.request_bytes += bytes.len() as u64;
        traffic.round_trips += u64::from(!mem::replace(&mut progress.in_burst, true));

        let passes = !refused && progress.loss == Loss::None && !state.faults(kind).swallow;
        let mut trap = None;
        if passes {
            let traps = state.spring_traps(&command);
            trap = trap_for(Stage::Request, &traps);
            progress.pending.push_back(Pending {
                replies_left: command.replies(),
                command,
                traps,
            });
        }
        drop(progress);
        if refused {
            self.close();
        } else if !passes {
            self.lose(Loss::Swallowed);
        }
        Parcel {
            bytes,
            arrived,
            kind,
            is_message: false,
            is_push: false,
            trap,
        }
    }

    fn note_reply(&self, mut frame: Frame) -> Parcel {
        let (replace, mut replacement) = (self.route.state().replace_reply.clone(), None);
        let mut progress = lock(&self.progress);
        let kind = progress.kind;
        let is_message = kind == Kind::Subscription && frame.is_message();
        let (is_push, mut trap) = (frame.is_push(), None);
        if is_message || is_push {
            self.route.ports.rewrite(None, &mut frame);
        } else if let Some(request) = progress.pending.front_mut() {
            self.route.ports.rewrite(Some(&request.command), &mut frame);
            replacement = replace.and_then(|replace| replace(&request.command));
            request.traps.iter().for_each(|trap| trap.mark_answered());
            trap = trap_for(Stage::Reply, &request.traps);
            request.replies_left -= 1;
            if request.replies_left == 0 || matches!(frame, Frame::Line(b'-', _)) {
                progress.pending.pop_front();
            }
        }
        Parcel {
            bytes: replacement.unwrap_or_else(|| frame.to_bytes()),
            arrived: Instant::now(),
            kind,
            is_message,
            is_push,
            trap,
        }
    }

    fn deliver(&self, stage: Stage, queued: &Receiver<Batch>) {
        let mut sink = match stage {
            Stage::Request => &self.server,
            Stage::Reply => &self.client,
        };
        // Errors are ignored: a client that has gone may still have requests waiting at a gate.
        let mut flush = |out: &mut Vec<u8>| {
            let (out, rate) = (mem::take(out), self.route.state().bytes_per_second);
            for chunk in out.chunks(rate.map_or(usize::MAX, |_| THROTTLED_CHUNK)) {
                let _ = sink.write_all(chunk);
                if let Some(rate) = rate {
                    thread::sleep(Duration::from_secs(chunk.len() as u64) / rate);
                }
            }
        };
        let mut out = Vec::new();
        for batch in queued {
            for parcel in batch {
                if let Some(trap) = &parcel.trap {
                    flush(&mut out);
                    trap.hold();
                }
                if self.admit(stage, &parcel) {
                    out.extend_from_slice(&parcel.bytes);
                }
            }
            flush(&mut out);
        }

        let swallowing = self.route.state().faults(self.kind()).swallow;
        match stage {
            // Redis answers what it has read and then hangs up, which ends the other direction.
            Stage::Request if self.loss() == Loss::None => drop(sink.shutdown(Shutdown::Write)),
            // The server's hang-up is swallowed like the rest.
            Stage::Reply if swallowing || self.loss() != Loss::None => self.lose(Loss::Swallowed),
            _ => self.close(),
        }
    }

    /// Waits out any delay or stall, then says whether the parcel gets through.
    fn admit(&self, stage: Stage, parcel: &Parcel) -> bool {
        let mut state = self.route.state();
        loop {
            let faults = *state.faults(parcel.kind);
            let is_dropped =
                parcel.is_message && faults.drop_messages || parcel.is_push && state.drop_pushes;
            if self.is_closed() || is_dropped {
                return false;
            }
            if faults.swallow || self.loss() != Loss::None {
                self.lose(Loss::Swallowed);
                return false;
            }
            let wait = if faults.stall {
                Duration::MAX
            } else {
                faults.delay.saturating_sub(parcel.arrived.elapsed())
            };
            if wait.is_zero() {
                break;
            }
            let woken = self.route.changed.wait_timeout(state, wait);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        if stage == Stage::Reply {
            let traffic = state.traffic(parcel.kind);
            traffic.reply_bytes += parcel.bytes.len() as u64;
            traffic.messages += u64::from(parcel.is_message);
            traffic.pushes += u64::from(parcel.is_push);
            lock(&self.progress).in_burst &= parcel.is_message || parcel.is_push;
        }
        true
    }
}

fn trap_for(stage: Stage, traps: &[Arc<Trap>]) -> Option<Arc<Trap>> {
    traps.iter().find(|trap| trap.stage() == stage).cloned()
}
