//! MariaDB starts, as root or not.

use std::net::TcpStream;

use cache_harness::MariaDb;

#[test]
fn databases_are_separate_and_the_server_stops_when_dropped() {
    let mariadb = MariaDb::start();
    let (first, second) = (mariadb.create_database(), mariadb.create_database());
    mariadb.sql(&first, "CREATE TABLE t AS SELECT 1 AS id, 'one' AS name");
    assert_eq!(mariadb.sql(&first, "SELECT * FROM t"), "1|one");
    assert_eq!(mariadb.sql(&second, "SHOW TABLES"), "");

    let port = mariadb.port();
    drop(mariadb);
    assert!(TcpStream::connect(("127.0.0.1", port)).is_err());
}
