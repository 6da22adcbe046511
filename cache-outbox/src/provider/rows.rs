//! From a query's rows to a key's value.

#![allow(missing_docs)]

use std::collections::HashMap;
use std::hash::Hash;
use std::marker::PhantomData;

use cache_runtime::BoxError;
use sqlx::{ColumnIndex, Database, Decode, FromRow, Row, Type};

/// The rows do not fit the key's accessor.
#[derive(Debug, thiserror::Error)]
enum Misfit {
    #[error("the query gave no row; if that can happen, make the key's `type` an `Option`")]
    NoRow,
    #[error("the query gave {0} rows for a scalar key; add `limit 1`, or use the accessor `array`")]
    SeveralRows(usize),
    #[error("the query gave two rows with the same first column; use the accessor `nested`")]
    RepeatedKey,
}

/// Reads a `T` from a row, whose value starts at a given column.
pub struct Reader<T, DB: Database> {
    read: fn(&DB::Row, usize) -> sqlx::Result<T>,
    /// The same, but a lone column that is NULL gives none.
    read_nullable: fn(&DB::Row, usize) -> sqlx::Result<Option<T>>,
}

impl<T, DB: Database> Reader<T, DB> {
    /// Reads a `FromRow`, which sees all of the row.
    pub fn whole_row() -> Self
    where
        T: for<'r> FromRow<'r, DB::Row>,
    {
        Self {
            read: |row, _| T::from_row(row),
            read_nullable: |row, _| T::from_row(row).map(Some),
        }
    }

    pub fn one(&self, rows: Vec<DB::Row>) -> Result<T, BoxError> {
        Ok((self.read)(at_most_one(&rows)?.ok_or(Misfit::NoRow)?, 0)?)
    }

    pub fn optional(&self, rows: Vec<DB::Row>) -> Result<Option<T>, BoxError> {
        Ok(at_most_one(&rows)?.map_or(Ok(None), |row| (self.read_nullable)(row, 0))?)
    }

    pub fn array(&self, rows: Vec<DB::Row>) -> Result<Vec<T>, BoxError> {
        rows.iter().map(|row| Ok((self.read)(row, 0)?)).collect()
    }

    pub fn record<K>(&self, rows: Vec<DB::Row>) -> Result<HashMap<K, T>, BoxError>
    where
        K: for<'r> Decode<'r, DB> + Type<DB> + Eq + Hash,
        usize: ColumnIndex<DB::Row>,
    {
        let mut record = HashMap::with_capacity(rows.len());
        for row in &rows {
            if (record.insert(row.try_get(0)?, (self.read)(row, 1)?)).is_some() {
                return Err(Misfit::RepeatedKey.into());
            }
        }
        Ok(record)
    }

    pub fn nested<K>(&self, rows: Vec<DB::Row>) -> Result<HashMap<K, Vec<T>>, BoxError>
    where
        K: for<'r> Decode<'r, DB> + Type<DB> + Eq + Hash,
        usize: ColumnIndex<DB::Row>,
    {
        let mut nested = HashMap::<K, Vec<T>>::new();
        for row in &rows {
            let items = nested.entry(row.try_get(0)?).or_default();
            items.push((self.read)(row, 1)?);
        }
        Ok(nested)
    }
}

fn at_most_one<R>(rows: &[R]) -> Result<Option<&R>, Misfit> {
    match rows.len() {
        0 | 1 => Ok(rows.first()),
        several => Err(Misfit::SeveralRows(several)),
    }
}

/// The type inside an `Option`, which generated code can name only through an alias.
pub trait Optional {
    type Inner;
}

impl<T> Optional for Option<T> {
    type Inner = T;
}

/// Chooses a [`Reader`] for a value of one column. On `&&Probe`, method lookup finds [`ReadsRow`]
/// first if `T` is a `FromRow`, and [`ReadsColumn`] otherwise.
pub struct Probe<T, DB>(PhantomData<(T, DB)>);

impl<T, DB> Probe<T, DB> {
    pub const NEW: Self = Self(PhantomData);
}

pub trait ReadsRow<T, DB: Database> {
    fn reader(&self) -> Reader<T, DB>;
}

impl<T: for<'r> FromRow<'r, DB::Row>, DB: Database> ReadsRow<T, DB> for &Probe<T, DB> {
    fn reader(&self) -> Reader<T, DB> {
        Reader::whole_row()
    }
}

pub trait ReadsColumn<T, DB: Database> {
    fn reader(&self) -> Reader<T, DB>;
}

impl<T, DB: Database> ReadsColumn<T, DB> for Probe<T, DB>
where
    T: for<'r> Decode<'r, DB> + Type<DB>,
    usize: ColumnIndex<DB::Row>,
{
    fn reader(&self) -> Reader<T, DB> {
        Reader {
            read: |row, at| row.try_get(at),
            read_nullable: |row, at| row.try_get(at),
        }
    }
}
