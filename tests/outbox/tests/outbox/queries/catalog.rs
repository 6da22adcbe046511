//! What is read of each database's catalog, as `cachegraph prepare` writes it.

use std::collections::BTreeSet;

use cache_outbox::plumbing::read_catalog;

use super::build::text;
use crate::support::Database;

on_databases!(postgres_gives_base_types_views_policies_and_functions: any_postgres);
on_databases!(mysql_gives_cascades_and_views_without_the_databases_name: any_mariadb);
on_databases!(sqlite_gives_the_collations_in_a_tables_text: any_sqlite);

/// The file without its first two lines.
async fn catalog(db: &Database, tables: &[&str], functions: &[&str]) -> String {
    let [tables, functions] =
        [tables, functions].map(|names| BTreeSet::from_iter(names.iter().copied()));
    let text = text::of(&read_catalog(&db.pool, &tables, &functions).await.unwrap());
    text.splitn(3, '\n').last().unwrap().to_owned()
}

async fn postgres_gives_base_types_views_policies_and_functions(db: Database) {
    db.sql(
        r#"CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE DOMAIN word AS VARCHAR(9); CREATE DOMAIN words AS word[];
        CREATE SCHEMA billing;
        CREATE TABLE billing."Plans" (gone INT, a word, b words, c TEXT COLLATE loose, d CHAR(2) COLLATE "C");
        ALTER TABLE billing."Plans" DROP COLUMN gone, ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reads ON billing."Plans" FOR SELECT USING (a IS NULL);
        CREATE POLICY writes ON billing."Plans" FOR UPDATE USING (false);
        CREATE VIEW v AS SELECT 1 AS one WHERE '2027-02-01'::date IS NULL;
        CREATE MATERIALIZED VIEW m AS SELECT; CREATE SEQUENCE s;
        CREATE UNLOGGED TABLE scratch (a INT);
        CREATE TABLE parted (a INT) PARTITION BY LIST (a); CREATE UNLOGGED TABLE part PARTITION OF parted DEFAULT;
        CREATE FUNCTION twice(int) RETURNS int IMMUTABLE RETURN $1 * 2;
        CREATE FUNCTION billing.step(int, int) RETURNS int STABLE RETURN $1;
        CREATE AGGREGATE total(int) (sfunc = billing.step, stype = int)"#,
    )
    .await;
    let tables = ["billing.Plans", "v", "m", "absent"];
    let functions = ["twice", "billing.step", "step", "total", "count", "now"];
    let expected = r#"
[tables."billing.Plans"]
kind = "table"
columns = [
  { name = "a", type = "character varying" },
  { name = "b", type = "character varying[]" },
  { name = "c", type = "text", collation = "loose", nondeterministic = true },
  { name = "d", type = "character", collation = "c" },
]
policies = [
  "(a IS NULL)",
]

[tables.m]
kind = "materialized-view"
columns = []

[tables.v]
kind = "view"
view = '''
SELECT 1 AS one
  WHERE ('2027-02-01'::date IS NULL)'''
columns = [
  { name = "one", type = "integer" },
]

[functions]
"billing.step" = { aggregate = false, built_in = false, immutable = false }
count = { aggregate = true, built_in = true, immutable = true }
now = { aggregate = false, built_in = true, immutable = false }
total = { aggregate = true, built_in = false, immutable = false }
twice = { aggregate = false, built_in = false, immutable = true }
"#;
    assert_eq!(catalog(&db, &tables, &functions).await, expected);
    for other in ["s", "pg_class", "scratch", "parted"] {
        let text = catalog(&db, &[other], &[]).await;
        assert!(text.contains(r#"kind = "other""#), "{text}");
    }
}

async fn mysql_gives_cascades_and_views_without_the_databases_name(db: Database) {
    let name = db.sql("SELECT DATABASE()").await.remove(0);
    db.sql(&format!(
        "CREATE TABLE p (id INT PRIMARY KEY, n INT UNIQUE);
         CREATE TABLE c (a INT, b INT, t VARCHAR(5) COLLATE utf8mb4_bin,
           FOREIGN KEY (a) REFERENCES p (id) ON DELETE SET NULL, FOREIGN KEY (b) REFERENCES p (n));
         CREATE TABLE heap (a INT) ENGINE = MEMORY;
         CREATE FUNCTION twice(n INT) RETURNS INT DETERMINISTIC RETURN n * 2;
         CREATE FUNCTION peek() RETURNS INT DETERMINISTIC READS SQL DATA RETURN (SELECT MAX(id) FROM p);
         CREATE VIEW v AS SELECT twice(c.a) AS x FROM c JOIN p {name} ON {name}.id = c.a WHERE c.t <> '\\'`{name}`.`c`.'"
    ))
    .await;
    let expected = r#"
[tables.c]
kind = "table"
cascades = [
  { parent = "p", columns = [["a", "id"]], on_delete = true, on_update = false, unique = true },
]
columns = [
  { name = "a", type = "int" },
  { name = "b", type = "int" },
  { name = "t", type = "varchar", collation = "utf8mb4_bin" },
]

[tables.heap]
kind = "other"
columns = [
  { name = "a", type = "int" },
]

[functions]
peek = { aggregate = false, built_in = false, immutable = false }
twice = { aggregate = false, built_in = false, immutable = true }
"#;
    assert_eq!(
        catalog(&db, &["c", "heap", "absent"], &["twice", "peek", "abs"]).await,
        expected
    );
    // The name stays where it is an alias or a text.
    let view = catalog(&db, &["v"], &[]).await;
    assert!(
        view.contains("`twice`(`c`.`a`) AS `x` from (`c` join `p` `"),
        "{view}"
    );
    assert!(view.contains(&format!("`{name}`.`id` = `c`.`a`")), "{view}");
    assert_eq!(view.matches(&name).count(), 3, "{view}");
}

async fn sqlite_gives_the_collations_in_a_tables_text(db: Database) {
    db.sql(
        r#"create table "T (x" (
          "a, collate" Text /* collate rtrim, */ collate "NoCase", -- b text collate nocase,
          b decimal(5, 2) default 'collate nocase,' check (b collate nocase <> ''),
          c collate binary, [d] text as (b) collate rtrim,
          unique (b collate nocase, c));
        create view v (one) as select 1 as x"#,
    )
    .await;
    let expected = r#"
[tables."main.v"]
kind = "view"
view = "select 1 as x"
columns = [
  { name = "one", type = "" },
]

[tables.sqlite_master]
kind = "other"
columns = []

[tables."t (x"]
kind = "table"
columns = [
  { name = "a, collate", type = "text", collation = "nocase" },
  { name = "b", type = "decimal(5, 2)" },
  { name = "c", type = "" },
  { name = "d", type = "text", collation = "rtrim" },
]
"#;
    let tables = ["t (x", "main.v", "sqlite_master", "absent"];
    assert_eq!(catalog(&db, &tables, &["date"]).await, expected);
}
