use cache_torture::{Options, Topology};

fn parse(line: &str) -> Result<Options, String> {
    Options::parse(&line.split(' ').map(String::from).collect::<Vec<_>>())
}

#[test]
fn topology_is_standalone_unless_named() {
    let plain = parse("--seed 7 --seconds 3").unwrap();
    assert_eq!((plain.seed, plain.seconds), (7, 3));
    assert_eq!(plain.topology, Topology::Standalone);
    let named = parse("--topology cluster --seed 7 --seconds 3").unwrap();
    assert_eq!(named.topology, Topology::Cluster);
}

#[test]
fn wrong_calls_name_the_cause() {
    for (line, cause) in [
        ("--seconds 3", "`--seed` is required"),
        ("--seed 1", "`--seconds` is required"),
        ("--seed", "`--seed` needs a value"),
        ("--seed -1", "`--seed -1`"),
        ("--seed 1 --seconds 0", "`--seconds 0`"),
        ("--topology ring", "sentinel, cluster or postgres"),
        ("--topology postgres --mode polling", "are for Redis"),
        ("--mode some", "tracking, polling or mixed"),
        ("--beside", "`--beside` needs a value"),
        ("--sead 1", "unknown argument `--sead`"),
    ] {
        let problem = parse(line).unwrap_err();
        assert!(problem.contains(cause), "{line}: {problem}");
    }
}
