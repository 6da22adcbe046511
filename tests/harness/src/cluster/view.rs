//! The layout of the cluster, as one node sees it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::Redis;
use crate::port::CLUSTER_BUS_OFFSET;

/// Each known node, by port.
#[derive(PartialEq)]
pub(super) struct View(BTreeMap<u16, Member>);

#[derive(PartialEq)]
struct Member {
    id: String,
    /// `-` for a primary.
    primary_id: String,
    slots: Vec<RangeInclusive<u16>>,
}

impl View {
    pub(super) fn of(node: &Redis) -> Self {
        let listing: String = node.query(&["CLUSTER", "NODES"]);
        let met = listing.lines().filter(|line| !line.contains("handshake"));
        Self(met.filter_map(parse_member).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn owner(&self, slot: u16) -> Option<u16> {
        let holds = |member: &Member| member.slots.iter().any(|range| range.contains(&slot));
        self.find(holds)
    }

    pub(super) fn holds_slots(&self, port: u16) -> bool {
        self.0.get(&port).is_some_and(|m| !m.slots.is_empty())
    }

    pub(super) fn primary_of(&self, port: u16) -> Option<u16> {
        let replica = self.0.get(&port)?;
        self.find(|member| member.id == replica.primary_id)
    }

    fn find(&self, wanted: impl Fn(&Member) -> bool) -> Option<u16> {
        (self.0.iter()).find_map(|(port, member)| wanted(member).then_some(*port))
    }
}

/// `id host:port@bus flags primary ping pong epoch link slot...`
fn parse_member(line: &str) -> Option<(u16, Member)> {
    let fields: Vec<&str> = line.split(' ').collect();
    let [id, address, _, primary_id, _, _, _, _, slots @ ..] = fields.as_slice() else {
        return None;
    };
    // Asked without TLS, newer servers give a TLS node's own port as 0.
    let bus = address.split(['@', ',']).nth(1)?;
    let port = bus.parse::<u16>().ok()?.checked_sub(CLUSTER_BUS_OFFSET)?;
    // A slot in migration is listed again in brackets, which do not parse.
    let range = |text: &&str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    let member = Member {
        id: (*id).to_owned(),
        primary_id: (*primary_id).to_owned(),
        slots: slots.iter().filter_map(range).collect(),
    };
    Some((port, member))
}
