//! Readers of plain TOML values. Each gives `None` only after reporting why.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::model::Word;
use crate::nearest::nearest;
use crate::report::{Report, listed, shown};
use crate::source::{FileIx, Span};
use crate::spanned::{At, List, Ref};

/// A TOML value, with the name that messages call it by.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    pub toml: &'a DeValue<'a>,
    pub span: Span,
    pub name: &'a str,
    /// Where the field or declaration that holds it is named.
    pub name_span: Span,
}

impl<'a> Value<'a> {
    pub fn at<T>(self, value: T) -> At<T> {
        At {
            value,
            span: self.span,
        }
    }

    pub fn item(self, item: &'a Spanned<DeValue<'a>>) -> Value<'a> {
        let span = self.span.file.span(item.span());
        Value {
            toml: item.get_ref(),
            span,
            name: self.name,
            name_span: span,
        }
    }

    pub fn expected<T>(self, what: &str, example: &str, report: &mut Report) -> Option<T> {
        let found = match self.toml {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) => "an integer",
            DeValue::Float(_) => "a float",
            DeValue::Boolean(_) => "a boolean",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "an array",
            DeValue::Table(_) => "a table",
        };
        let message = format!("expected {what} for `{}`, found {found}", shown(self.name));
        report.invalid(self.span, message, format!("write {example}"));
        None
    }
}

/// A table's fields in the order written, whichever order the toml crate's features keep them in.
pub(super) fn fields_of<'a>(table: &'a DeTable<'a>, file: FileIx) -> Vec<Value<'a>> {
    let mut fields: Vec<_> = table
        .iter()
        .map(|(name, value)| Value {
            toml: value.get_ref(),
            span: file.span(value.span()),
            name: name.get_ref(),
            name_span: file.span(name.span()),
        })
        .collect();
    fields.sort_by_key(|field| field.name_span);
    fields
}

/// A table whose names are the user's own.
pub(super) fn entries<'a>(value: Value<'a>, report: &mut Report) -> Option<Vec<(Ref, Value<'a>)>> {
    let DeValue::Table(table) = value.toml else {
        return value.expected("a table", "its entries as `name = …`", report);
    };
    let named = |field: Value<'a>| {
        (
            At {
                value: field.name.to_owned(),
                span: field.name_span,
            },
            field,
        )
    };
    Some(
        fields_of(table, value.span.file)
            .into_iter()
            .map(named)
            .collect(),
    )
}

pub(super) fn list<'a, T>(
    value: Value<'a>,
    report: &mut Report,
    read: impl Fn(Value<'a>, &mut Report) -> Option<T>,
) -> List<T> {
    let DeValue::Array(array) = value.toml else {
        value.expected::<()>("an array", "it in square brackets", report);
        return List::broken();
    };
    let items: Vec<T> = array
        .iter()
        .filter_map(|item| read(value.item(item), report))
        .collect();
    List {
        intact: items.len() == array.len(),
        items,
    }
}

pub(super) fn text(value: Value<'_>, report: &mut Report) -> Option<String> {
    match value.toml {
        DeValue::String(text) => Some(text.to_string()),
        _ => value.expected("a string", "it in double quotes", report),
    }
}

pub(super) fn reference(value: Value<'_>, report: &mut Report) -> Option<Ref> {
    text(value, report).map(|name| value.at(name))
}

pub(super) fn flag(value: Value<'_>, report: &mut Report) -> Option<bool> {
    match value.toml {
        DeValue::Boolean(flag) => Some(*flag),
        _ => value.expected("a boolean", "`true` or `false`, without quotes", report),
    }
}

/// One of a fixed set of words.
pub(super) fn word<T: Word>(value: Value<'_>, what: &str, report: &mut Report) -> Option<T> {
    let typed = text(value, report)?;
    if let Some(meaning) = T::ALL.iter().find(|meaning| meaning.name() == typed) {
        return Some(*meaning);
    }
    let spellings = || T::NAMES.iter().copied();
    let mut message = format!("`{}` is not {what}", shown(&typed));
    if let Some(at) = nearest(&typed, spellings()) {
        message += &format!("; did you mean `{}`?", T::NAMES[at]);
    }
    report.invalid(
        value.span,
        message,
        format!("write {}", listed(spellings(), "or")),
    );
    None
}
