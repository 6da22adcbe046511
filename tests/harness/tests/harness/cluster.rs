//! Slots move, replicas take over, and a proxied client stays behind its proxies.

use cache_harness::{Cluster, Tls};
use redis::{RedisResult, Value};

#[test]
fn redirections_name_the_proxies_at_each_step_of_a_migration() -> RedisResult<()> {
    let cluster = Cluster::builder().password("secret").start();
    let proxy = cluster.proxy();
    let slot = cluster.slot("{b}");
    let (from, to) = (cluster.owner("{b}"), &cluster.nodes()[2]);
    from.run(&["MSET", "{b}1", "one", "{b}2", "two"]);

    let mut client = redis::Client::open(proxy.only(from).url())?.get_connection()?;
    let ranges: Vec<Vec<Value>> = redis::cmd("CLUSTER").arg("SLOTS").query(&mut client)?;
    let ports: Vec<Value> = (ranges.iter())
        .map(|range| range[2].as_sequence().unwrap()[1].clone())
        .collect();
    let proxies = proxy.addrs().into_iter();
    let expected: Vec<_> = proxies.map(|addr| Value::Int(addr.port().into())).collect();
    assert_eq!(ports, expected);

    let mut get = |key| redis::cmd("GET").arg(key).query::<String>(&mut client);
    let target = proxy.only(to).addrs()[0].to_string();
    let migration = cluster.begin_migration(slot, to);
    migration.move_key("{b}1");
    let ask = get("{b}1").unwrap_err();
    assert_eq!(ask.code(), Some("ASK"));
    assert_eq!(ask.redirect_node(), Some((&*target, slot)));
    assert_eq!(get("{b}2")?, "two");

    migration.finish();
    let moved = get("{b}2").unwrap_err();
    assert_eq!(moved.code(), Some("MOVED"));
    assert_eq!(moved.redirect_node(), Some((&*target, slot)));
    assert_eq!(to.query::<String>(&["GET", "{b}2"]), "two");
    Ok(())
}

#[test]
fn replica_is_elected_and_the_old_primary_returns() {
    let cluster = Cluster::builder().with_replicas().start();
    cluster.owner("b").run(&["SET", "b", "kept"]);
    let old = &cluster.nodes()[1];
    cluster.migrate(cluster.slot("b"), old);
    cluster.settle();

    let new = cluster.kill_primary(old);
    assert_eq!(cluster.owner("b").port(), new.port());
    cluster.restart(old);
    assert_eq!(cluster.failover(new).port(), old.port());
    assert_eq!(old.query::<String>(&["GET", "b"]), "kept");
    assert_eq!(cluster.primaries().len(), 3);
}

#[test]
fn takeover_by_a_cut_off_replica_revives_a_deleted_key() {
    let cluster = Cluster::builder().with_replicas().start();
    let old = cluster.owner("k");
    old.run(&["SET", "k", "deleted"]);
    cluster.settle();
    cluster.replica_of(old).cut_off();
    old.run(&["DEL", "k"]);

    let new = cluster.takeover(old);
    assert_eq!(new.query::<String>(&["GET", "k"]), "deleted");
}

#[test]
fn tls_cluster_moves_a_slot() {
    let cluster = Cluster::builder().tls(&Tls::server_only()).start();
    let to = &cluster.nodes()[2];
    cluster.owner("b").run(&["SET", "b", "moved"]);
    cluster.migrate(cluster.slot("b"), to);
    assert_eq!(to.query::<String>(&["GET", "b"]), "moved");
}
