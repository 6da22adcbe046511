//! A random schema, as plain data and as TOML.

use std::fmt::Write;

use fastrand::Rng;

/// All are ints. The last is only ever a tag.
pub const IDS: [&str; 5] = ["a", "b", "c", "d", "t"];
pub const TAG: usize = 4;
pub const KEYS: [&str; 6] = ["k0", "k1", "k2", "k3", "k4", "k5"];
const SCOPES: [&[usize]; 4] = [&[], &[0], &[0, 1], &[1]];
/// Each id's values are below this.
pub const VALUES: i64 = 3;

#[derive(Debug)]
pub struct Design {
    pub keys: Vec<Key>,
    pub events: Vec<Event>,
}

#[derive(Debug)]
pub struct Key {
    pub scope: usize,
    pub ids: Vec<usize>,
    pub from: Vec<usize>,
    pub tagged: bool,
    pub local_only: bool,
    pub batch: bool,
    /// In the second half of its day.
    pub refreshes: bool,
}

#[derive(Debug)]
pub struct Event {
    pub ids: Vec<usize>,
    pub ranges: Vec<usize>,
    pub edges: Vec<Edge>,
    pub flush: Vec<usize>,
}

#[derive(Debug)]
pub struct Edge {
    pub key: usize,
    pub every: Vec<usize>,
    /// The id that its fan-out gives.
    pub via: Option<usize>,
    pub by_tag: bool,
}

impl Key {
    fn random(rng: &mut Rng, earlier: &[Key]) -> Self {
        let scope = rng.usize(..SCOPES.len());
        let mut params: Vec<usize> = (0..TAG)
            .filter(|id| !SCOPES[scope].contains(id) && rng.u8(..4) == 0)
            .collect();
        rng.shuffle(&mut params);
        let ids = [SCOPES[scope], &params].concat();
        let fits = |at: &usize| earlier[*at].ids.iter().all(|id| ids.contains(id));
        let from = (0..earlier.len())
            .filter(fits)
            .filter(|_| rng.bool())
            .collect();
        let local_only = rng.u8(..5) == 0;
        Self {
            scope,
            from,
            tagged: !local_only && rng.u8(..3) == 0,
            local_only,
            batch: rng.bool(),
            refreshes: rng.bool(),
            ids,
        }
    }

    /// The ids that an edge must account for.
    pub fn addressed(&self, by_tag: bool) -> &[usize] {
        if by_tag {
            SCOPES[self.scope]
        } else {
            &self.ids
        }
    }
}

impl Event {
    fn random(rng: &mut Rng, keys: &[Key]) -> Self {
        let carried: Vec<usize> = (0..IDS.len()).filter(|_| rng.u8(..3) > 0).collect();
        let (ranges, ids): (Vec<usize>, Vec<usize>) =
            carried.iter().partition(|_| rng.u8(..4) == 0);
        let edges = (0..rng.usize(1..=3))
            .map(|_| Edge::random(rng, keys, &carried))
            .collect();
        let flush = ids
            .iter()
            .copied()
            .filter(|id| *id < 2 && rng.u8(..8) == 0)
            .collect();
        Self {
            ids,
            ranges,
            edges,
            flush,
        }
    }
}

impl Edge {
    fn random(rng: &mut Rng, keys: &[Key], carried: &[usize]) -> Self {
        let key = rng.usize(..keys.len());
        let by_tag = keys[key].tagged && rng.u8(..4) > 0;
        let addressed = keys[key].addressed(by_tag);
        let via = match by_tag && !carried.contains(&TAG) {
            true => Some(TAG),
            false => rng.choice(addressed).copied().filter(|_| rng.u8(..3) == 0),
        };
        let open = |id: &usize| via != Some(*id) && (!carried.contains(id) || rng.u8(..8) == 0);
        Self {
            key,
            every: addressed.iter().copied().filter(open).collect(),
            via,
            by_tag,
        }
    }
}

impl Design {
    pub fn random(rng: &mut Rng) -> Self {
        let mut keys = Vec::new();
        for _ in 0..rng.usize(1..=KEYS.len()) {
            keys.push(Key::random(rng, &keys));
        }
        let events = (0..rng.usize(1..=5))
            .map(|_| Event::random(rng, &keys))
            .collect();
        Self { keys, events }
    }

    pub fn toml(&self) -> Result<String, std::fmt::Error> {
        let ids =
            |ids: &[usize]| format!("{:?}", ids.iter().map(|id| IDS[*id]).collect::<Vec<_>>());
        let mut out = String::from("tenant = 'a'\ntiers.long = { ttl = '1d', jitter = 0.0 }\n");
        for id in IDS {
            writeln!(
                out,
                "ids.{id} = 'int'\nfan_outs.to_{id} = {{ from = [], to = '{id}' }}"
            )?;
        }
        for (at, scope) in SCOPES.iter().enumerate() {
            writeln!(out, "scopes.s{at} = {}", ids(scope))?;
        }
        for (name, key) in KEYS.iter().zip(&self.keys) {
            let Key {
                scope,
                local_only,
                batch,
                ..
            } = key;
            let from: Vec<_> = key.from.iter().map(|source| KEYS[*source]).collect();
            writeln!(
                out,
                "[keys.{name}]\nscope = 's{scope}'\ntier = 'long'\ntype = '()'\nttl_only = 'random'"
            )?;
            writeln!(
                out,
                "params = {}\nfrom = {from:?}",
                ids(&key.ids[SCOPES[*scope].len()..])
            )?;
            writeln!(out, "local_only = {local_only}\nbatch = {batch}")?;
            if key.refreshes {
                writeln!(out, "refresh_ahead = '12h'")?;
            }
            if key.tagged {
                writeln!(out, "tags = {}", ids(&[TAG]))?;
            }
        }
        for (at, event) in self.events.iter().enumerate() {
            writeln!(
                out,
                "[events.e{at}]\nids = {}\nranges = {}",
                ids(&event.ids),
                ids(&event.ranges)
            )?;
            writeln!(out, "flush = {}\ninvalidates = [", ids(&event.flush))?;
            for edge in &event.edges {
                let via = edge
                    .via
                    .map(|id| format!(", via = 'to_{}'", IDS[id]))
                    .unwrap_or_default();
                let tag = if edge.by_tag { ", tag = 't'" } else { "" };
                writeln!(
                    out,
                    "  {{ key = '{}', every = {}{via}{tag} }},",
                    KEYS[edge.key],
                    ids(&edge.every)
                )?;
            }
            out += "]\n";
        }
        Ok(out)
    }
}
