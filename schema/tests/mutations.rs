//! Damaged schemas never make checking or rendering panic. `MUTATIONS=N` runs more of them.

mod common;

use cache_schema::plumbing::{Severity, Source, check};
use common::{BOOKINGS, SAAS};

const SCRAPS: &[&str] = &[
    "", "\"", "'''", "[", "]", "[[", "{", "}", "=", ",", ".", "\n", "\r", "\t", "\0", "é", "🦀",
    "\u{202E}", "\u{FEFF}", "\\u0000", "\\n", "#", "<", "self", "-1", "1e999",
];
const VALUES: &[&str] = &[
    "[]",
    "{}",
    "[[]]",
    "[{}]",
    "\"\"",
    "0",
    "true",
    "1979-05-27",
    "\"off\"",
    "[\"org\", \"org\"]",
    "'''a\nb'''",
    "\"\\n\\u001b\"",
];

/// SplitMix64, so that a seed means the same everywhere.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }

    fn pick<'a>(&mut self, items: &[&'a str]) -> &'a str {
        items[self.below(items.len())]
    }
}

/// Most edits keep the file valid TOML, so that they get past the parser.
fn mutate(text: &str, random: &mut Random) -> String {
    let mut lines: Vec<_> = text.split('\n').map(str::to_owned).collect();
    let (at, other) = (random.below(lines.len()), random.below(lines.len()));
    match random.below(8) {
        0 => lines[at].clear(),
        1 => lines.swap(at, other),
        2 => {
            if let Some((name, _)) = lines[at].split_once('=') {
                lines[at] = format!("{name}= {}", random.pick(VALUES));
            }
        }
        3 => {
            let boundary = |from: usize| (from..text.len()).find(|at| text.is_char_boundary(*at));
            let start = boundary(random.below(text.len() + 1)).unwrap_or(text.len());
            let reach = if random.below(10) == 0 {
                text.len()
            } else {
                random.below(4)
            };
            let end = boundary(start + reach).unwrap_or(text.len());
            return [&text[..start], random.pick(SCRAPS), &text[end..]].concat();
        }
        4 => lines[at] = lines[at].replacen(' ', &" ".repeat(2500), 1),
        _ => {
            let mut pieces: Vec<_> = text.split('"').collect();
            let (to, from) = (
                random.below(pieces.len()) | 1,
                random.below(pieces.len()) | 1,
            );
            if to.max(from) < pieces.len() {
                pieces[to] = pieces[from];
            }
            return pieces.join("\"");
        }
    }
    lines.join("\n")
}

#[test]
fn damaged_schemas_give_a_model_or_a_placed_error() {
    let runs = std::env::var("MUTATIONS").map_or(1500, |runs| runs.parse().unwrap());
    for seed in 0..runs {
        let mut random = Random(seed);
        let mut text = random.pick(&[SAAS, BOOKINGS]).to_owned();
        for _ in 0..=random.below(5) {
            text = mutate(&text, &mut random);
        }
        let outcome = std::panic::catch_unwind(|| {
            let source = Source::new("cache.toml", &text);
            let checked = check(&source);
            let failed = checked
                .diagnostics()
                .iter()
                .any(|found| found.severity() == Severity::Error);
            assert_eq!(checked.schema().is_none(), failed);
            assert!(
                checked
                    .diagnostics()
                    .is_sorted_by_key(|found| (found.line(), found.column()))
            );
            for found in checked.diagnostics() {
                let printed = found.render();
                let place = format!("--> cache.toml:{}:{}\n", found.line(), found.column());
                assert!(
                    printed.contains(&place) && printed.contains("help: "),
                    "{place}{printed}"
                );
                assert!(!found.message().contains(char::is_control), "{printed}");
            }
        });
        assert!(outcome.is_ok(), "seed {seed}");
    }
}
