//! Ids: the traits of the typed ones, and the form in which the runtime handles them.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use jiff::civil::Date;
use uuid::Uuid;

use crate::Error;
use crate::graph::{Form, Graph, IdIx, KeyIx};

pub(crate) const MAX_ID_BYTES: usize = 1024;

/// An id of the schema `S`. Generated code implements it.
pub trait Id<S>: Sized {
    /// Its name in `cache.toml`.
    const NAME: &'static str;
    #[doc(hidden)]
    const INDEX: IdIx;
    #[doc(hidden)]
    fn to_value(&self) -> IdValue<'_>;
    #[doc(hidden)]
    fn from_value(value: &IdValue<'_>) -> Result<Self, Error>;
}

/// An id that some scope of the schema `S` has, and that can therefore be flushed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be flushed: it is not an id in any scope of cache.toml"
)]
pub trait ScopeId<S>: Id<S> {}

/// An id whose type is the user's own.
#[allow(missing_docs)]
pub struct OwnIdType {
    pub id: IdIx,
    /// Converts a value to that type and back. None if the type refuses it.
    pub respell: fn(&IdValue<'_>) -> Option<IdValue<'static>>,
}

#[allow(missing_docs)]
impl OwnIdType {
    pub const fn of<S, I: Id<S>>() -> Self {
        Self {
            id: I::INDEX,
            respell: |value| Some(I::from_value(value).ok()?.to_value().to_static()),
        }
    }
}

/// Text that is not a valid id.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParseIdError {
    expected: Form,
}

impl fmt::Display for ParseIdError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.expected {
            Form::Uuid => "expected a UUID, such as 67e55044-10b1-426f-9247-bb680e5fe0c8",
            Form::String => "expected text",
            Form::Int => "expected a whole number of at most 64 bits",
            Form::Date => "expected a date, such as 2027-02-01",
            Form::Bool => "expected true or false",
        })
    }
}

impl std::error::Error for ParseIdError {}

/// An id's value. `Display` gives its one spelling.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum IdValue<'a> {
    Uuid(Uuid),
    String(Cow<'a, str>),
    Int(i64),
    Date(Date),
    Bool(bool),
    /// An optional id that is left out.
    Absent,
}

impl IdValue<'_> {
    /// Reads it as people type it.
    pub fn parse(form: Form, text: &str) -> Result<IdValue<'static>, ParseIdError> {
        let value = match form {
            Form::Uuid => text.parse().ok().map(IdValue::Uuid),
            Form::String => Some(IdValue::String(text.to_owned().into())),
            Form::Int => text.parse().ok().map(IdValue::Int),
            Form::Date => text.parse().ok().map(IdValue::Date),
            Form::Bool => text.parse().ok().map(IdValue::Bool),
        };
        value.ok_or(ParseIdError { expected: form })
    }

    /// The typed value of an optional id.
    pub fn optional<S, I: Id<S>>(&self) -> Result<Option<I>, Error> {
        (*self != Self::Absent)
            .then(|| I::from_value(self))
            .transpose()
    }

    pub(crate) fn to_static(&self) -> IdValue<'static> {
        match self {
            Self::Uuid(id) => IdValue::Uuid(*id),
            Self::String(id) => IdValue::String(id.to_string().into()),
            Self::Int(id) => IdValue::Int(*id),
            Self::Date(id) => IdValue::Date(*id),
            Self::Bool(id) => IdValue::Bool(*id),
            Self::Absent => IdValue::Absent,
        }
    }

    /// The bytes it holds on the heap.
    pub(crate) fn text_len(&self) -> usize {
        match self {
            Self::String(text) => text.len(),
            _ => 0,
        }
    }

    pub(crate) fn check_len(&self, id: &'static str) -> Result<(), Error> {
        match self.text_len() {
            len if len > MAX_ID_BYTES => Err(Error::IdTooLong {
                id,
                len,
                limit: MAX_ID_BYTES,
            }),
            _ => Ok(()),
        }
    }
}

impl fmt::Display for IdValue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uuid(id) => id.fmt(f),
            Self::String(id) => id.fmt(f),
            Self::Int(id) => id.fmt(f),
            Self::Date(id) => id.fmt(f),
            Self::Bool(id) => id.fmt(f),
            // In a name, a string's own `~` is escaped.
            Self::Absent => f.write_str("~"),
        }
    }
}

/// The Rust type of a form.
#[allow(missing_docs)]
pub trait FormType: Sized {
    const FORM: Form;
    fn into_value(self) -> IdValue<'static>;
    fn from_value(value: &IdValue<'_>) -> Option<Self>;

    fn parse(text: &str) -> Result<Self, ParseIdError> {
        let expected = Self::FORM;
        Self::from_value(&IdValue::parse(expected, text)?).ok_or(ParseIdError { expected })
    }

    /// Converts `value` through this form into the type of the id called `id`.
    fn convert<T: TryFrom<Self>>(id: &'static str, value: &IdValue<'_>) -> Result<T, Error> {
        let converted = Self::from_value(value).and_then(|form| T::try_from(form).ok());
        converted.ok_or(Error::IdRefused { id })
    }
}

macro_rules! form_types {
    ($($ty:ty: $form:ident),*) => {$(
        impl FormType for $ty {
            const FORM: Form = Form::$form;

            #[inline]
            fn into_value(self) -> IdValue<'static> {
                IdValue::$form(self.into())
            }

            fn from_value(value: &IdValue<'_>) -> Option<Self> {
                match value {
                    IdValue::$form(id) => Some(Clone::clone(id).into()),
                    _ => None,
                }
            }
        }
    )*};
}
form_types!(Uuid: Uuid, String: String, i64: Int, Date: Date, bool: Bool);

/// One entry: a key, and a value for each of its ids.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct EntryId {
    pub key: KeyIx,
    pub ids: Arc<[IdValue<'static>]>,
}

impl EntryId {
    pub fn new(graph: &Graph, key: KeyIx, ids: &[IdValue<'_>]) -> Result<Self, Error> {
        check_lens(graph, graph[key].ids, ids)?;
        let ids = ids.iter().map(IdValue::to_static).collect();
        Ok(Self { key, ids })
    }

    pub fn get(&self, graph: &Graph, id: IdIx) -> Option<&IdValue<'static>> {
        let at = graph[self.key].ids.iter().position(|own| *own == id)?;
        self.ids.get(at)
    }

    /// The name and text of each id.
    pub fn named_ids(&self, graph: &Graph) -> Vec<(&'static str, String)> {
        let names = graph[self.key].ids.iter().map(|id| graph[*id].name);
        names.zip(self.ids.iter().map(IdValue::to_string)).collect()
    }

    /// The entry of `source` that this one is derived from.
    pub fn source(&self, graph: &Graph, source: KeyIx) -> Self {
        let ids = graph[source].ids.iter();
        let ids = ids.filter_map(|id| self.get(graph, *id).cloned()).collect();
        Self { key: source, ids }
    }
}

pub(crate) fn check_lens(graph: &Graph, ids: &[IdIx], values: &[IdValue<'_>]) -> Result<(), Error> {
    let mut pairs = ids.iter().zip(values);
    pairs.try_for_each(|(id, value)| value.check_len(graph[*id].name))
}
