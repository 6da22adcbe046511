//! Ids as the parameters of each database.

use cache_runtime::plumbing::{Form, FormType, IdValue};
use cache_runtime::{Date, Uuid};
use cache_sql::Dialect;
use sqlx::Pool;

use crate::Database;
use crate::db::Pending;

/// An id's value. One that is absent is a NULL of its form's type.
pub enum Parameter {
    Int(Option<i64>),
    Text(Option<String>),
    Uuid(Option<Uuid>),
    Date(Option<Date>),
    Bool(Option<bool>),
}

impl Parameter {
    pub fn new(form: Form, value: &IdValue<'_>, as_text: bool) -> Self {
        match form {
            Form::Uuid if as_text => Self::Text(Uuid::from_value(value).map(|id| id.to_string())),
            Form::Uuid => Self::Uuid(FormType::from_value(value)),
            Form::String => Self::Text(FormType::from_value(value)),
            Form::Int => Self::Int(FormType::from_value(value)),
            Form::Date => Self::Date(FormType::from_value(value)),
            Form::Bool => Self::Bool(FormType::from_value(value)),
        }
    }
}

/// A database that generated providers can run on.
pub trait Runs: Database {
    const DIALECT: Dialect;

    /// Runs a query. One that `recurs` stays prepared.
    fn fetch(
        pool: &Pool<Self>,
        sql: String,
        parameters: Vec<Parameter>,
        recurs: bool,
    ) -> Pending<'_, Vec<Self::Row>>;

    fn last_text(row: &Self::Row) -> Result<String, sqlx::Error>;
}

macro_rules! runs {
    ($feature:literal, $db:ident, $date:expr) => {
        #[cfg(feature = $feature)]
        impl Runs for sqlx::$db {
            const DIALECT: Dialect = Dialect::$db;

            fn fetch(
                pool: &Pool<Self>,
                sql: String,
                parameters: Vec<Parameter>,
                recurs: bool,
            ) -> Pending<'_, Vec<Self::Row>> {
                let mut query = sqlx::query(sqlx::AssertSqlSafe(sql)).persistent(recurs);
                for parameter in parameters {
                    query = match parameter {
                        Parameter::Int(value) => query.bind(value),
                        Parameter::Text(value) => query.bind(value),
                        Parameter::Uuid(value) => query.bind(value),
                        Parameter::Date(value) => query.bind(value.map($date)),
                        Parameter::Bool(value) => query.bind(value),
                    };
                }
                Box::pin(query.fetch_all(pool))
            }

            fn last_text(row: &Self::Row) -> Result<String, sqlx::Error> {
                sqlx::Row::try_get_unchecked(row, sqlx::Row::len(row).saturating_sub(1))
            }
        }
    };
}
runs!("postgres", Postgres, postgres::Day);
runs!("mysql", MySql, |date| date.to_string());
runs!("sqlite", Sqlite, |date| date.to_string());

#[cfg(feature = "postgres")]
mod postgres {
    use cache_runtime::Date;
    use sqlx::encode::IsNull;
    use sqlx::error::BoxDynError;
    use sqlx::postgres::types::Oid;
    use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo};
    use sqlx::{Encode, Postgres, Type};

    /// PostgreSQL counts days from this one.
    const EPOCH: Date = Date::constant(2000, 1, 1);
    const DATE: Oid = Oid(1082);

    /// A date as PostgreSQL's `date`. sqlx has no support for jiff.
    pub struct Day(pub Date);

    impl Type<Postgres> for Day {
        fn type_info() -> PgTypeInfo {
            PgTypeInfo::with_oid(DATE)
        }
    }

    impl Encode<'_, Postgres> for Day {
        fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
            let days = i32::try_from(self.0.duration_since(EPOCH).as_hours() / 24)?;
            <i32 as Encode<'_, Postgres>>::encode(days, buffer)
        }
    }
}
