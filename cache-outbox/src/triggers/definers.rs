//! What the accounts that MySQL's triggers run as may still do.

use super::quote;
use crate::db::Connection;

const GRANTS: &str = "
  SELECT grantee, privilege_type, NULL, 'server' FROM information_schema.user_privileges
  UNION ALL SELECT grantee, privilege_type, NULL, 'database' FROM information_schema.schema_privileges
    WHERE DATABASE() LIKE table_schema
  UNION ALL SELECT grantee, privilege_type, table_name, 'table' FROM information_schema.table_privileges
    WHERE table_schema = DATABASE()";

#[derive(Default)]
pub(super) struct Definers {
    /// Every account, as `'user'@'host'`.
    accounts: Vec<String>,
    /// An account, a privilege, and its table unless it holds for all.
    grants: Vec<(String, String, Option<String>)>,
}

impl Definers {
    pub async fn read(connection: &mut dyn Connection) -> Result<Self, sqlx::Error> {
        let mut all = Self::default();
        for row in connection.fetch(GRANTS.into()).await? {
            let account = row.string(0)?;
            if row.string(3)? == "server" && !all.accounts.contains(&account) {
                all.accounts.push(account.clone());
            }
            all.grants.push((account, row.string(1)?, row.text(2)?));
        }
        Ok(all)
    }

    /// Whether a trigger on `table` is sure to fail as `definer`, which is `user@host`. MySQL's may
    /// have their privileges from roles, so there only an account that is gone counts.
    pub fn fails(&self, definer: &str, table: &str, is_mariadb: bool) -> bool {
        let (user, host) = definer.rsplit_once('@').unwrap_or((definer, ""));
        // Without `SELECT` on `mysql`, an account sees only itself. A definer without a host is a role.
        if self.accounts.len() < 2 || host.is_empty() {
            return false;
        }
        // A database's privileges also come from grants to other hosts' patterns.
        let own = format!("'{user}'@");
        let may = |wanted: &str, wanted_table: &str| {
            self.grants.iter().any(|(account, privilege, table)| {
                (account.starts_with(&own) || account.starts_with("'PUBLIC'@"))
                    && privilege == wanted
                    && (table.iter()).all(|table| table.eq_ignore_ascii_case(wanted_table))
            })
        };
        !self.accounts.contains(&format!("{own}'{host}'"))
            || is_mariadb
                && !(may("TRIGGER", quote::parts(table).1) && may("INSERT", "cache_outbox"))
    }
}
