//! The benchmarks build and run. Their own checks fail a run; no speed is asserted.

use std::process::{Command, Output};

/// Each group, how many rows it prints, and a part of its last.
const GROUPS: &[(&str, usize, &str)] = &[
    ("tail", 17, "30 ms away|the neighbour's"),
    ("hit", 31, "beside emits|emits|"),
    ("threads", 24, "|1 shared entry"),
    ("index", 6, "by a string|"),
    ("redis", 10, "|500 KB|our traffic|"),
    ("check", 4, "|500 KB|our traffic|"),
    ("concurrent", 3, "|multi-tier-cache|"),
    ("trips", 3, "derived keys|our round trips|"),
    ("emit", 21, "|tenant flush among"),
    ("notice", 2, "|p99|"),
    ("ratio", 12, "|ours less the better peer|"),
    ("memory", 18, "|Redis's overhead|"),
    ("build", 5, "|added ÷"),
    ("build_sql", 4, "with `sql`|added CPU time|"),
    ("service", 24, "|Redis cache-aside|"),
    ("scale", 54, "not listening|"),
    ("overload", 27, "cache-aside: time to recover|"),
    ("bursts", 18, "values of 5 MB|peak memory|"),
    ("cleared", 15, "|by table, for all sites|"),
    ("lookups", 5, "|two lookups ÷ none|"),
    ("log", 9, "|p99|"),
];

fn bench(arguments: &[&str]) -> Output {
    let mut bench = Command::new(env!("CARGO_BIN_EXE_cache-bench"));
    bench.args(arguments).output().unwrap()
}

#[test]
fn every_group_prints_its_rows() {
    let output = bench(&["--quick"]);
    let report = String::from_utf8(output.stdout).unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{report}\n{errors}");

    let sections: Vec<&str> = report.split("\n## ").skip(1).collect();
    assert_eq!(sections.len(), GROUPS.len(), "{report}");
    for (section, (name, count, last)) in sections.iter().zip(GROUPS) {
        assert_eq!(section.lines().next(), Some(*name));
        let table = section.lines().filter(|line| line.starts_with('|'));
        let rows: Vec<&str> = table.skip(2).collect();
        assert_eq!(rows.len(), *count, "{section}");
        assert!(rows[count - 1].contains(last), "{section}");
        for row in rows {
            let cells: Vec<&str> = row.split('|').collect();
            assert_eq!(cells.len(), 9, "{row}");
            assert!(cells[3].contains(|c: char| c.is_ascii_digit()), "{row}");
        }
    }
}

#[test]
fn an_unknown_group_is_refused_with_the_list() {
    let output = bench(&["hit", "hti"]);
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && output.stdout.is_empty());
    assert!(errors.contains("unknown group `hti`"), "{errors}");
    assert!(errors.contains("\n  scale "), "{errors}");
}
