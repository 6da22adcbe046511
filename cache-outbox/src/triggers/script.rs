//! The script for MySQL and SQLite.
//!
//! Plain SQL there cannot look triggers up to drop them. The script marks them as retired in
//! `cache_outbox_triggers`, which each consults. One with no row there fires, so that emptying
//! that table loses no event.

use super::reconcile::put;
use super::rows::Trigger;
use super::source::probe;
use super::{PREFIX, Source, quote};
use crate::Dialect;

/// `statements` are those of the derived triggers.
pub(super) fn script(dialect: Dialect, sources: &[Source], mut statements: Vec<String>) -> String {
    let mut names = vec!["''".to_owned()];
    for source in sources {
        if dialect == Dialect::Sqlite {
            // SQLite would not notice a missing column until the trigger fires.
            let probe = probe(dialect, source.table.name, &source.named_columns());
            statements.push(format!("SELECT {probe}"));
        }
        for trigger in Trigger::all(source, None) {
            statements.extend(put(source, &trigger));
            names.push(format!("'{}'", trigger.name));
        }
    }
    let names = names.join(", ");
    if dialect == Dialect::MySql {
        // At the default level the update would lock the rows of live triggers too, which writers
        // read, and so deadlock with them. The script's DDL has ended any outer transaction.
        statements.push("COMMIT;\nSET TRANSACTION ISOLATION LEVEL READ COMMITTED".to_owned());
    }
    statements.push(format!(
        "UPDATE cache_outbox_triggers SET retired = 1 WHERE name NOT IN ({names})"
    ));
    if dialect == Dialect::MySql {
        statements.push(drop_on_mariadb(&names));
    }
    let script = statements.join(";\n\n") + ";\n";
    match dialect {
        // Unlike `BEGIN`, it also works inside a migration's transaction. It starts with a write,
        // since SQLite does not wait for the lock after a read.
        Dialect::Sqlite => format!(
            "SAVEPOINT cachegraph;\nDELETE FROM cache_outbox_triggers WHERE 0;\n\n{script}RELEASE cachegraph;\n"
        ),
        _ if script.is_ascii() => script,
        _ => format!("SET NAMES utf8mb4;\n\n{script}"),
    }
}

fn drop_on_mariadb(kept: &str) -> String {
    let block = format!(
        "BEGIN NOT ATOMIC
  FOR old IN (SELECT trigger_name AS name FROM information_schema.triggers
    WHERE trigger_schema = DATABASE() AND LOCATE('{PREFIX}', trigger_name) = 1
      AND trigger_name NOT IN ({kept}))
  DO
    EXECUTE IMMEDIATE CONCAT('DROP TRIGGER IF EXISTS `', REPLACE(old.name, '`', '``'), '`');
    DELETE FROM cache_outbox_triggers WHERE name = old.name;
  END FOR;
END"
    );
    on_mariadb(&block)
}

/// Runs `statement` on MariaDB, which unlike MySQL can prepare any. As text it needs no `DELIMITER`.
pub(super) fn on_mariadb(statement: &str) -> String {
    let text = match statement.contains('\\') {
        true => quote::text(Dialect::MySql, statement),
        false => format!("'{}'", statement.replace('\'', "''")),
    };
    format!(
        "SET @cachegraph = IF(VERSION() LIKE '%MariaDB%', {text}, 'DO 0');
PREPARE cachegraph FROM @cachegraph;
EXECUTE cachegraph;
DEALLOCATE PREPARE cachegraph"
    )
}
