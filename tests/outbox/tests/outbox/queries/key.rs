//! Keys for a schema that is read when the test runs.

use std::fmt;

use cache_runtime::plumbing::{IdValue, KeyIx, Shared, Storage};
use cache_runtime::{Error, Key};

use crate::triggers::schema::Loaded;

pub type Ids = Vec<IdValue<'static>>;

/// The key at position `N`, whose value is rows of text.
#[derive(Clone)]
pub struct At<const N: usize>(pub Shared<Vec<String>>);

/// Evaluates `$body` with `$key` as the type of the key at position `$at`.
macro_rules! at_position {
    ($at:expr, $key:ident => $body:expr) => {
        at_position!($at, $key => $body; 0 1 2 3 4 5)
    };
    ($at:expr, $key:ident => $body:expr; $($n:literal)+) => {
        match $at {
            $($n => {
                type $key = super::key::At<$n>;
                $body
            })+
            _ => panic!("the schema has too many keys"),
        }
    };
}

impl<const N: usize> fmt::Debug for At<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (*self.0).fmt(f)
    }
}

impl<const N: usize> Key for At<N> {
    type Schema = Loaded;
    type Ids = Ids;
    type Value = Vec<String>;
    type Parts<'a> = Vec<IdValue<'a>>;
    type Contents = Vec<String>;
    const NAME: &'static str = "key";
    const INDEX: KeyIx = KeyIx(N);

    fn to_parts(ids: &Ids) -> Vec<IdValue<'_>> {
        ids.clone()
    }

    fn from_parts(parts: &[IdValue<'_>]) -> Result<Ids, Error> {
        let owned = parts.iter().map(|part| match part {
            IdValue::String(text) => IdValue::String(text.to_string().into()),
            IdValue::Uuid(id) => IdValue::Uuid(*id),
            IdValue::Int(id) => IdValue::Int(*id),
            IdValue::Date(id) => IdValue::Date(*id),
            IdValue::Bool(id) => IdValue::Bool(*id),
            IdValue::Absent => IdValue::Absent,
        });
        Ok(owned.collect())
    }

    fn storage() -> Storage<Vec<String>> {
        Storage::encoded::<Self>()
    }

    fn index(value: Vec<String>) -> (usize, Vec<String>) {
        (0, value)
    }

    fn value(contents: &Vec<String>) -> &Vec<String> {
        contents
    }

    fn shared_of(accessor: &Self) -> &Shared<Vec<String>> {
        &accessor.0
    }
    fn wrap(contents: Shared<Vec<String>>) -> Self {
        Self(contents)
    }
}
