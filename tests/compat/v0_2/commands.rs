//! The commands for keys with `sql`.

use cache_runtime::BoxError;
use sqlx::SqlitePool;

use crate::support::Shell;

#[tokio::test(flavor = "multi_thread")]
async fn a_catalog_is_prepared_and_the_triggers_of_other_builds_are_retired() -> Result<(), BoxError> {
    let shell = Shell::with(include_str!("sql.toml"), &[]);
    std::fs::write(shell.folder().join("members.sql"), include_str!("members.sql"))?;
    std::fs::write(shell.folder().join("other.toml"), "namespace = 'frozen-sql'")?;
    let pool = SqlitePool::connect(&format!("sqlite:{}?mode=rwc", shell.folder().join("app.db").display())).await?;
    let tables = "create table members (org integer, name text, role text, active boolean);
        create table notices (ends integer)";
    sqlx::raw_sql(tables).execute(&pool).await?;

    shell.exits(1, "prepare --check --database sqlite:app.db");
    shell.exits(0, "prepare --database sqlite:app.db");
    assert!(shell.folder().join("cache.catalog.toml").is_file());
    shell.exits(0, "prepare --check --database sqlite:app.db");

    shell.exits(0, "sql --apply --database sqlite:app.db");
    shell.exits(0, "sql --retire --database sqlite:app.db");
    shell.exits(0, "sql --check --database sqlite:app.db");
    shell.exits(0, "sql --retire --schema other.toml --database sqlite:app.db");
    shell.exits(1, "sql --check --database sqlite:app.db");
    Ok(())
}
