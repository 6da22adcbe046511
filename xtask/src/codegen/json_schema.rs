//! The JSON Schema of `cache.toml`, made from the parser's own table of fields.
//!
//! It has no `$ref`, because draft 4 ignores a description beside one.

use cache_schema::plumbing::language::{Section, Syntax, TOP_LEVEL};
use serde_json::{Map, Value, json};

const DURATION: &str = r"0|([0-9.]+\s*[A-Za-zµ]+\s*)+0?";
const SIZE: &str = r"^\s*[0-9]+\s*(([KkMmGg][Ii]?)?[Bb])?\s*$";

pub fn root() -> Value {
    let mut root = table(&TOP_LEVEL);
    root["$schema"] = json!("http://json-schema.org/draft-04/schema#");
    root["title"] = json!("cache.toml");
    root["description"] = json!("A cachegraph schema: keys, and the events that invalidate them.");
    root
}

fn table(section: &Section) -> Value {
    let fields = section
        .fields()
        .map(|field| (field.name.to_owned(), described(&field.syntax, field.about)));
    let mut table = json!({ "type": "object", "properties": Map::from_iter(fields), "additionalProperties": false });
    // Draft 4 forbids an empty list here.
    if !section.required.is_empty() {
        table["required"] = json!(section.required);
    }
    table
}

fn described(syntax: &Syntax, about: &str) -> Value {
    let mut shape = shape(syntax);
    shape["description"] = json!(about);
    shape
}

fn shape(syntax: &Syntax) -> Value {
    let matching = |pattern: &str| json!({ "type": "string", "pattern": pattern });
    match syntax {
        Syntax::Text => json!({ "type": "string" }),
        Syntax::Matching(pattern) => matching(pattern),
        Syntax::OneOf(words) => json!({ "type": "string", "enum": words }),
        Syntax::Flag => json!({ "type": "boolean" }),
        Syntax::Whole => json!({ "type": "integer", "minimum": 0 }),
        Syntax::Share => {
            json!({ "type": "number", "minimum": 0, "maximum": 1, "exclusiveMaximum": true })
        }
        Syntax::Size => json!({ "type": ["integer", "string"], "minimum": 1, "pattern": SIZE }),
        Syntax::Duration => matching(&format!(r"^\s*({DURATION})\s*$")),
        Syntax::DurationOrOff => matching(&format!(r"^\s*({DURATION}|[Oo][Ff][Ff])\s*$")),
        Syntax::TextOrPair => {
            json!({ "type": ["string", "array"], "items": shape(&Syntax::Text), "minItems": 2, "maxItems": 2 })
        }
        Syntax::List(item) => json!({ "type": "array", "items": shape(item) }),
        Syntax::Named(entry, about) => {
            json!({ "type": "object", "additionalProperties": described(entry, about) })
        }
        Syntax::Table(section) => table(section),
        // Editors word their errors better for two types than for `anyOf`.
        Syntax::TableOrFirst(section) => {
            let mut table = table(section);
            table["type"] = json!(["string", "object"]);
            let first = section.fields().next().map(|field| shape(&field.syntax));
            if let Some(pattern) = first.as_ref().and_then(|first| first.get("pattern")) {
                table["pattern"] = pattern.clone();
            }
            table
        }
        Syntax::AnyOf(choices) => json!({ "anyOf": Vec::from_iter(choices.iter().map(shape)) }),
    }
}
