//! Rows as serde types, for `Query::try_map`. Cached values have `Deserialize` anyway.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use sqlx::any::AnyRow;
use sqlx::{Column, Row, ValueRef};

/// A struct whose fields are named as the row's columns are.
pub fn fields<T: DeserializeOwned>(row: AnyRow) -> sqlx::Result<T> {
    let mut fields = Map::new();
    for column in row.columns() {
        fields.insert(column.name().to_owned(), cell(&row, column.ordinal())?);
    }
    decode(fields.into())
}

/// A tuple of the row's columns.
pub fn tuple<T: DeserializeOwned>(row: AnyRow) -> sqlx::Result<T> {
    let cells = (0..row.len()).map(|at| cell(&row, at));
    decode(cells.collect::<sqlx::Result<_>>()?)
}

/// The row's first column.
pub fn first<T: DeserializeOwned>(row: AnyRow) -> sqlx::Result<T> {
    decode(cell(&row, 0)?)
}

fn cell(row: &AnyRow, at: usize) -> sqlx::Result<Value> {
    if row.try_get_raw(at)?.is_null() {
        return Ok(Value::Null);
    }
    (row.try_get::<String, _>(at).map(Value::from))
        .or_else(|_| row.try_get::<i64, _>(at).map(Value::from))
        .or_else(|_| row.try_get::<f64, _>(at).map(Value::from))
}

fn decode<T: DeserializeOwned>(value: Value) -> sqlx::Result<T> {
    serde_json::from_value(value).map_err(|error| sqlx::Error::Decode(error.into()))
}
