//! No state of the outbox's counters or bookkeeping loses an event. Logical replication, for one,
//! copies the rows and leaves the counters at their start.

use cache_outbox::record;

use crate::support::{ACME, Database, Db, Probe, Site, changed, many, options, pick};
use crate::triggers::kit::{ALL_COLUMNS, ITEMS, Way, set_up};

everywhere!(
    a_log_counter_behind_its_rows_loses_nothing,
    the_cache_gets_events_without_its_row_among_the_sinks,
);
on_databases!(a_log_counter_that_meets_its_rows_is_moved_past_them: any_postgres);
on_databases!(install_moves_the_counters_past_their_rows: any_postgres);
on_databases!(an_outbox_counter_behind_its_rows_fails_no_write: any_postgres);
on_databases!(nor_does_it_fail_a_truncate_or_a_bulk_write: any_postgres);
on_databases!(nor_a_write_during_which_it_is_set_back: any_postgres);
on_databases!(a_commit_finds_its_events_just_after_a_restart_of_the_counter: any_postgres);
on_databases!(a_commit_finds_its_events_below_older_rows: any_postgres);

fn logged(rows: &str, db: &Database) -> String {
    format!(
        "INSERT INTO cache_outbox_log (seq, batch, id, type, payload, created_ms, logged_ms) {} \
         SELECT n, 0, '', '', '', 0, 9000000000000 FROM {rows}",
        pick(db, ["OVERRIDING SYSTEM VALUE", "", ""])
    )
}

async fn delivers(site: &Site<sqlx::Any>) {
    let (old, sink) = (site.stock(1).await, Probe::new());
    site.raise([1]).await;
    let relay = site.outbox.relay().sink(options("search"), sink.clone());
    relay.run_once().await.unwrap();
    assert_ne!(site.stock(1).await, old);
    assert_eq!(sink.items(), [1]);
}

async fn a_log_counter_behind_its_rows_loses_nothing(db: Database) {
    let site = Site::new(db).await;
    site.db.sql(&logged("(SELECT 1000 AS n) t", &site.db)).await;
    let reset = [
        "ALTER TABLE cache_outbox_log ALTER seq RESTART",
        "ALTER TABLE cache_outbox_log AUTO_INCREMENT = 1",
        "DELETE FROM sqlite_sequence",
    ];
    site.db.sql(pick(&site.db, reset)).await;
    delivers(&site).await;
}

async fn a_log_counter_that_meets_its_rows_is_moved_past_them(db: Database) {
    let site = Site::new(db).await;
    site.db
        .sql(&logged("generate_series(1, 1000) n", &site.db))
        .await;
    delivers(&site).await;
}

/// A relay of version 0.1 relies on the log's counter.
async fn install_moves_the_counters_past_their_rows(db: Database) {
    let site = Site::new(db).await;
    site.db.sql(&logged("(SELECT 1000 AS n) t", &site.db)).await;
    site.raise([1, 2]).await;
    site.db
        .sql("ALTER TABLE cache_outbox ALTER seq RESTART")
        .await;
    site.outbox.install().await.unwrap();
    let next = "SELECT nextval('cache_outbox_seq_seq'), nextval('cache_outbox_log_seq_seq')";
    assert_eq!(site.db.sql(next).await, ["3|1001"]);
}

async fn an_outbox_counter_behind_its_rows_fails_no_write(db: Database) {
    with_five_rows_ahead(&db).await;
    db.sql("INSERT INTO items VALUES (2, 1), (2, 2)").await;
    let raised = "(SELECT DISTINCT payload FROM cache_outbox WHERE tenant = '2') raised";
    assert_eq!(db.count(raised).await, 2);
}

const RESTART: &str = "ALTER TABLE cache_outbox ALTER seq RESTART";

async fn with_five_rows_ahead(db: &Database) {
    db.sql(ITEMS).await;
    set_up(db, ALL_COLUMNS, Way::Install).await;
    db.sql("INSERT INTO items SELECT 1, generate_series(1, 5)")
        .await;
    db.sql(RESTART).await;
}

async fn nor_does_it_fail_a_truncate_or_a_bulk_write(db: Database) {
    with_five_rows_ahead(&db).await;
    db.sql("TRUNCATE items").await;
    assert_eq!(db.count("cache_outbox WHERE tenant IS NULL").await, 1);
    db.sql(RESTART).await;
    db.sql("INSERT INTO items SELECT 2, generate_series(1, 2000)")
        .await;
    assert_eq!(db.count("cache_outbox WHERE tenant = '2'").await, 2000);
}

/// A rival that also moves the counter, by what it read earlier, acts before the second attempt.
async fn nor_a_write_during_which_it_is_set_back(db: Database) {
    with_five_rows_ahead(&db).await;
    db.sql(
        "CREATE SEQUENCE attempts;
         CREATE FUNCTION rival() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
           IF nextval('public.attempts') = 2 THEN PERFORM setval('public.cache_outbox_seq_seq', 3); END IF;
           RETURN NULL;
         END $$;
         CREATE TRIGGER rival BEFORE INSERT ON cache_outbox EXECUTE FUNCTION rival()",
    )
    .await;
    db.sql("INSERT INTO items VALUES (2, 1)").await;
    assert_eq!(db.count("cache_outbox WHERE tenant = '2'").await, 1);
}

/// A commit starts its search near the rows of the last one.
async fn a_commit_finds_its_events_just_after_a_restart_of_the_counter(db: Database) {
    let site = Site::new(db).await;
    for restart in [5000, 1, 1, 500, 400] {
        let restart = format!("TRUNCATE cache_outbox; {RESTART} {restart}");
        site.db.sql(&restart).await;
        let old = site.stock(1).await;
        let mut transaction = site.outbox.begin().await.unwrap();
        sqlx::Any::run(&mut transaction, &many(ACME, 1..200))
            .await
            .unwrap();
        transaction.commit().await.unwrap();
        assert_ne!(site.stock(1).await, old, "{restart}");
    }
}

async fn a_commit_finds_its_events_below_older_rows(db: Database) {
    let site = Site::new(db).await;
    site.db
        .sql("ALTER TABLE cache_outbox ALTER seq RESTART 1000")
        .await;
    site.raise([2]).await;
    site.db
        .sql("ALTER TABLE cache_outbox ALTER seq RESTART 1")
        .await;
    let old = site.stock(1).await;
    let mut transaction = site.outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    transaction.commit().await.unwrap();
    assert_ne!(site.stock(1).await, old);
}

async fn the_cache_gets_events_without_its_row_among_the_sinks(db: Database) {
    let site = Site::new(db).await;
    site.db.sql("DELETE FROM cache_outbox_sinks").await;
    delivers(&site).await;
}
