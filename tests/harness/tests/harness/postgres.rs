//! PostgreSQL starts, as root or not.

use std::net::TcpStream;

use cache_harness::Postgres;

#[test]
fn databases_are_separate_and_survive_a_restart() {
    let postgres = Postgres::start();
    let (first, second) = (postgres.create_database(), postgres.create_database());
    postgres.sql(&first, "CREATE TABLE t AS SELECT 1 AS id, 'one' AS name");
    assert_eq!(
        postgres.sql(&second, "SELECT to_regclass('t') IS NULL"),
        "t"
    );

    postgres.stop();
    assert!(TcpStream::connect(("127.0.0.1", postgres.port())).is_err());
    postgres.restart();
    assert_eq!(postgres.sql(&first, "SELECT * FROM t"), "1|one");
}
