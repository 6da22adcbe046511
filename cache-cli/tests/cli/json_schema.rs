//! `cachegraph json-schema` against the parser, which is asked what it accepts by giving it
//! mistakes: its errors list the fields and words that it knows.

use std::collections::BTreeSet;

use cache_schema::plumbing::{Diagnostic, Source, check};
use serde_json::Value;

use crate::support::Folder;

/// A part of the JSON Schema, and a file with `@` in that place.
struct Place {
    shape: Value,
    toml: String,
}

impl Place {
    /// Without `file`, a table in this place holds named queries.
    fn is_sql(&self) -> bool {
        self.toml.contains("{sql = @}")
    }

    fn errors(&self, value: &str) -> Vec<Diagnostic> {
        // The root is the one table that is written without braces.
        let text = self.toml.replace('@', value);
        let text = &text[1..text.len() - 1];
        check(&Source::new("cache.toml", text))
            .diagnostics()
            .to_vec()
    }
}

fn places() -> Vec<Place> {
    let shape = Folder::empty().run(&["json-schema"]).exits(0).json();
    assert_eq!(shape["$schema"], "http://json-schema.org/draft-04/schema#");
    let (mut places, mut todo) = (
        Vec::new(),
        vec![Place {
            shape,
            toml: "@".to_owned(),
        }],
    );
    while let Some(place) = todo.pop() {
        let mut descend = |shape: &Value, around: &str| {
            if shape.is_object() {
                todo.push(Place {
                    shape: shape.clone(),
                    toml: place.toml.replace('@', around),
                });
            }
        };
        for (name, shape) in place.shape["properties"].as_object().into_iter().flatten() {
            descend(shape, &format!("{{{name} = @}}"));
        }
        for shape in place.shape["anyOf"].as_array().into_iter().flatten() {
            descend(shape, "@");
        }
        descend(&place.shape["additionalProperties"], "{a = @}");
        descend(&place.shape["items"], "[@]");
        places.push(place);
    }
    places
}

fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

fn strings(list: &Value) -> BTreeSet<&str> {
    list.as_array()
        .into_iter()
        .flatten()
        .map(|item| item.as_str().unwrap())
        .collect()
}

/// The names that the parser offers in place of `zzzzzz`.
fn offered(errors: &[Diagnostic]) -> BTreeSet<&str> {
    let errors = errors
        .iter()
        .filter(|error| error.message().contains("`zzzzzz`"));
    errors.flat_map(|error| quoted(&error.fixes()[0])).collect()
}

fn missing(errors: &[Diagnostic]) -> BTreeSet<&str> {
    let messages = errors.iter().map(Diagnostic::message);
    let fields = messages.filter_map(|message| message.strip_prefix("missing field "));
    fields.flat_map(quoted).collect()
}

#[test]
fn each_table_has_the_parsers_fields_and_a_description_of_each() {
    let mut tables = places();
    tables.retain(|place| place.shape["properties"].is_object());
    assert_eq!(tables.len(), 12);
    for table in tables {
        let fields = table.shape["properties"].as_object().unwrap();
        let names: BTreeSet<_> = fields.keys().map(String::as_str).collect();
        let file = if table.is_sql() { ", file = 'a'" } else { "" };
        assert_eq!(
            names,
            offered(&table.errors(&format!("{{zzzzzz = 1{file}}}"))),
            "{}",
            table.toml
        );
        assert_eq!(table.shape["additionalProperties"], false);
        for (name, field) in fields {
            assert!(
                field["description"]
                    .as_str()
                    .is_some_and(|text| text.ends_with('.')),
                "{name}"
            );
        }
    }
}

#[test]
fn each_table_requires_what_the_parser_does() {
    for table in places()
        .iter()
        .filter(|place| place.shape["properties"].is_object())
    {
        let (errors, around) = (table.errors("{}"), table.errors("'a'"));
        if table.is_sql() {
            assert!(errors.iter().any(|it| it.message() == "`sql` has no query"));
            continue;
        }
        // Leaves out what the declaration around the table lacks.
        let missing = &missing(&errors) - &missing(&around);
        assert_eq!(strings(&table.shape["required"]), missing, "{}", table.toml);
    }
}

#[test]
fn each_choice_has_the_parsers_words() {
    let mut choices = places();
    choices.retain(|place| place.shape["enum"].is_array());
    assert_eq!(choices.len(), 7);
    for choice in choices {
        assert_eq!(
            strings(&choice.shape["enum"]),
            offered(&choice.errors("'zzzzzz'")),
            "{}",
            choice.toml
        );
    }
}
