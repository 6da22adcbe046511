//! Replaces servers' ports with their proxies' wherever a client discovers nodes.

use std::collections::HashMap;

use super::Command;
use super::resp::{Frame, number};

/// From each server's real port to its proxy's.
pub(super) struct PortMap(pub(super) HashMap<u16, u16>);

impl PortMap {
    /// `request` is `None` for a published message.
    pub(super) fn rewrite(&self, request: Option<&Command>, reply: &mut Frame) {
        let asked = |name, sub| request.is_some_and(|request| request.is_subcommand(name, sub));
        if let Frame::Line(b'-', error) = reply {
            // `MOVED 3999 127.0.0.1:6381`
            if error.starts_with(b"MOVED ") || error.starts_with(b"ASK ") {
                self.replace_word(error, b':', 1);
            }
        } else if asked("CLUSTER", "SLOTS") {
            // Each range is `[first, last, [host, port, ..], ..]`.
            for range in reply.items_mut() {
                for node in range.items_mut().iter_mut().skip(2) {
                    self.replace_in_address(node);
                }
            }
        } else if asked("SENTINEL", "GET-MASTER-ADDR-BY-NAME")
            || asked("SENTINEL", "GET-PRIMARY-ADDR-BY-NAME")
        {
            self.replace_in_address(reply);
        } else if request.is_none()
            && let [.., channel, Frame::Bulk(_, payload)] = reply.items_mut()
            && channel.text() == b"+switch-master"
        {
            // `name old-host old-port new-host new-port`
            self.replace_word(payload, b' ', 2);
            self.replace_word(payload, b' ', 4);
        }
    }

    fn replace_in_address(&self, address: &mut Frame) {
        if let [_host, Frame::Line(_, port) | Frame::Bulk(_, port), ..] = address.items_mut() {
            self.replace(port);
        }
    }

    fn replace_word(&self, text: &mut Vec<u8>, separator: u8, index: usize) {
        let mut words: Vec<_> = text.split(|&b| b == separator).map(Vec::from).collect();
        if let Some(word) = words.get_mut(index) {
            self.replace(word);
        }
        *text = words.join(&separator);
    }

    fn replace(&self, port: &mut Vec<u8>) {
        if let Some(proxy) = number(port).and_then(|real| self.0.get(&real)) {
            *port = proxy.to_string().into_bytes();
        }
    }
}
