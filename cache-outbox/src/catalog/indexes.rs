//! Which columns of a table can be searched by an index.

use crate::Dialect;
use crate::db::{Connection, quote};

/// The first column of each index that covers all the table's rows.
pub(crate) async fn leading_columns(
    connection: &mut dyn Connection,
    table: &str,
) -> Result<Vec<String>, sqlx::Error> {
    let dialect = connection.dialect();
    let own = quote::text(dialect, quote::parts(table).1);
    let select = match dialect {
        // A lookup implies that its column is not NULL, so it can use an index that says only that.
        Dialect::Postgres => format!(
            "SELECT a.attname::text FROM pg_index i
             JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
             WHERE i.indrelid = to_regclass({}) AND i.indisvalid AND (i.indpred IS NULL
               OR pg_get_expr(i.indpred, i.indrelid) = format('(%I IS NOT NULL)', a.attname))",
            quote::text(dialect, &quote::table(dialect, table))
        ),
        Dialect::MySql => format!(
            "SELECT column_name FROM information_schema.statistics WHERE table_schema = DATABASE()
             AND table_name = {own} AND seq_in_index = 1 AND index_type IN ('BTREE', 'HASH')"
        ),
        Dialect::Sqlite => format!(
            "SELECT c.name FROM pragma_index_list({own}, 'main') i, pragma_index_info(i.name, 'main') c
             WHERE NOT i.partial AND c.seqno = 0
             UNION SELECT name FROM pragma_table_info({own}, 'main') WHERE pk = 1"
        ),
    };
    let rows = connection.fetch(select.into()).await?;
    rows.iter().map(|row| row.string(0)).collect()
}
