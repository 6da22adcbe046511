//! The JSON Schema of `cache.toml`. The command line's tests hold it to the parser's fields.
//!
//! It has no `$ref`, because draft 4 ignores a description beside one.

use serde_json::{Map, Value, json};

/// A name, its shape and its description.
type Field = (&'static str, Value, &'static str);

const DURATION: &str = r"0|([0-9.]+\s*[A-Za-zµ]+\s*)+0?";

pub fn root() -> Value {
    let mut root = table(
        &[],
        vec![
            (
                "namespace",
                matching("^[A-Za-z0-9_.:-]{1,128}$"),
                "The prefix of every Redis key. Default: \"cache\".",
            ),
            (
                "tenant",
                text(),
                "The id that outbox rows, logs and admin routes call the tenant.",
            ),
            (
                "ids",
                named(
                    id(),
                    "An id: its form, or a table. `org` generates the type `OrgId`.",
                ),
                "The ids that keys and events are made of.",
            ),
            (
                "scopes",
                named(
                    list(text()),
                    "The ids of a scope. The first decides the cluster slot.",
                ),
                "Named lists of ids that say whom a value belongs to.",
            ),
            (
                "tiers",
                named(tier(), "A tier: its `ttl` alone, or a table."),
                "Named sets of lifetimes.",
            ),
            (
                "keys",
                named(
                    key(),
                    "A cached value. An event must reach it, unless it has `ttl_only`.",
                ),
                "What is cached.",
            ),
            (
                "events",
                named(
                    event(),
                    "A change to the data. Put a name with a dot in quotes.",
                ),
                "What happens to the data, and which keys that invalidates.",
            ),
            (
                "fan_outs",
                named(
                    fan_out(),
                    "A query of yours that turns an event's ids into a list of another id.",
                ),
                "Lookups for edges whose key has an id that the event lacks.",
            ),
            (
                "tables",
                named(database_table(), "A table, by its name in the database."),
                "Which events announce the changes of each database table.",
            ),
            (
                "tokens",
                named(
                    token(),
                    "A kind of token. It has no provider and no events.",
                ),
                "One-time tokens, each consumed once at most.",
            ),
        ],
    );
    root["$schema"] = json!("http://json-schema.org/draft-04/schema#");
    root["title"] = json!("cache.toml");
    described(
        root,
        "A cachegraph schema: keys, and the events that invalidate them.",
    )
}

fn id() -> Value {
    let form = || word(&["uuid", "string", "int", "date"]);
    let long = table(
        &["form"],
        vec![
            (
                "form",
                form(),
                "What the id is made of, which decides how it is spelt in Redis. `int` is an i64.",
            ),
            (
                "type",
                text(),
                "Your own Rust type, in place of a generated one. It converts to and from the form.",
            ),
            (
                "attrs",
                list(text()),
                "Attributes for the generated type, without `#[]`, such as \"derive(sqlx::Type)\".",
            ),
        ],
    );
    json!({ "anyOf": [form(), long] })
}

fn tier() -> Value {
    let mut tier = or_text(table(&["ttl"], lifetimes()));
    tier["pattern"] = duration()["pattern"].take();
    tier
}

fn lifetimes() -> Vec<Field> {
    let or_off = || matching(&format!(r"^\s*({DURATION}|[Oo][Ff][Ff])\s*$"));
    let share = json!({ "type": "number", "minimum": 0, "maximum": 1, "exclusiveMaximum": true });
    vec![
        (
            "ttl",
            duration(),
            "The longest life of a value, such as \"15m\", \"1h 30m\" or \"30 days\".",
        ),
        (
            "local_ttl",
            duration(),
            "How long a process uses its copy without a check. \"0s\" checks on each read. Default: \"100ms\".",
        ),
        (
            "outage_ttl",
            duration(),
            "Takes the place of `local_ttl` while Redis is unreachable. Default: \"30s\", or \"0s\" if `local_ttl` is zero.",
        ),
        (
            "jitter",
            share,
            "The largest share taken off `ttl` at random. Default: 0.1.",
        ),
        (
            "load_timeout",
            duration(),
            "How long the provider may take before the read fails. Default: \"30s\".",
        ),
        (
            "refresh_ahead",
            or_off(),
            "A read this close to expiry reloads in the background. Default: \"off\".",
        ),
        (
            "stale_on_error",
            or_off(),
            "How long after expiry a value may stand in while its provider fails. Default: \"off\".",
        ),
        (
            "soft_timeout",
            or_off(),
            "How long a reader that has a stand-in waits for the provider. Default: \"off\".",
        ),
    ]
}

fn key() -> Value {
    let lookups = || named(text(), "The Rust type of this field of the items.");
    let reads = or_text(table(
        &["table"],
        vec![
            ("table", text(), "A table from `[tables]`."),
            (
                "on",
                list(word(&["insert", "update", "delete"])),
                "The writes that can change the value. Default: all three.",
            ),
        ],
    ));
    let size = json!({ "type": ["integer", "string"], "minimum": 1, "pattern": r"^\s*[0-9]+\s*(([KkMmGg][Ii]?)?[Bb])?\s*$" });
    let mut fields = vec![
        (
            "scope",
            text(),
            "A scope from `[scopes]`. Its ids are the key's first.",
        ),
        (
            "tier",
            text(),
            "A tier from `[tiers]`. The key can override any of its fields.",
        ),
        (
            "type",
            text(),
            "The Rust type of an item, or of the whole value of a scalar.",
        ),
        (
            "accessor",
            word(&["scalar", "array", "record", "nested"]),
            "The value's shape: T, Vec<T>, HashMap<K, T> or HashMap<K, Vec<T>>. Default: \"scalar\".",
        ),
        (
            "key_type",
            text(),
            "The Rust type of a record's or a nested record's keys. Default: \"String\".",
        ),
        (
            "index",
            lookups(),
            "Fields to find the first matching item by, as { field = \"Type\" }. For an array or a nested record.",
        ),
        (
            "group",
            lookups(),
            "Fields to find all matching items by, as { field = \"Type\" }. For an array or a nested record.",
        ),
        (
            "params",
            list(text()),
            "The key's ids beyond those of its scope.",
        ),
        (
            "from",
            list(text()),
            "The keys that it is derived from. Whatever invalidates them invalidates it.",
        ),
        (
            "reads",
            list(reads),
            "The tables that its provider reads. Their changes must reach the key.",
        ),
        (
            "tags",
            list(text()),
            "The ids that the provider can attach to a value, for edges with `tag`. Turns `dynamic` on.",
        ),
        (
            "dynamic",
            flag(),
            "The provider returns Loaded<T>, with which it can shorten the lifetime or decline caching.",
        ),
        (
            "batch",
            flag(),
            "The provider can also load many entries in one call.",
        ),
        (
            "local_only",
            flag(),
            "The value stays in the process, and needs no serde.",
        ),
        (
            "weight",
            size,
            "What a `local_only` value counts as in the local tier: bytes, or a size such as \"4 KiB\". Default: 1024.",
        ),
        (
            "version",
            json!({ "type": "integer", "minimum": 0 }),
            "Raise it when the type's meaning changes, so that older values are not read. Default: 0.",
        ),
        (
            "ttl_only",
            matching(r"\S"),
            "Why no event reaches this key, in words. It then relies on expiry alone.",
        ),
        doc(),
    ];
    fields.extend(lifetimes());
    table(&["scope", "tier", "type"], fields)
}

fn event() -> Value {
    let edge = or_text(table(
        &["key"],
        vec![
            ("key", text(), "The key to invalidate."),
            (
                "every",
                list(text()),
                "The key's ids that may have any value.",
            ),
            (
                "via",
                text(),
                "A fan-out that supplies the values of one of the key's ids.",
            ),
            (
                "tag",
                text(),
                "Invalidates only the entries tagged with the event's value of this id.",
            ),
        ],
    ));
    table(
        &[],
        vec![
            ("ids", list(text()), "The ids that the event carries."),
            (
                "ranges",
                list(text()),
                "The int or date ids that it carries as a range, without its end.",
            ),
            (
                "invalidates",
                list(edge),
                "The keys that it invalidates. Each id of a key comes from the event, `every` or `via`.",
            ),
            (
                "flush",
                list(text()),
                "Clears every key that has one of these ids. This does not count as reaching a key.",
            ),
            doc(),
        ],
    )
}

fn fan_out() -> Value {
    table(
        &["from", "to"],
        vec![
            ("from", list(text()), "The event's ids that it is given."),
            ("to", text(), "The id that it returns a list of."),
            doc(),
        ],
    )
}

fn database_table() -> Value {
    let column =
        json!({ "type": ["string", "array"], "items": text(), "minItems": 2, "maxItems": 2 });
    table(
        &[],
        vec![
            (
                "columns",
                named(
                    column,
                    "The column that holds this id, or a range's start and end columns.",
                ),
                "Where a row keeps the ids of its events. With it, triggers can be generated.",
            ),
            ("insert", text(), "The event that announces a new row."),
            ("update", text(), "The event that announces a changed row."),
            ("delete", text(), "The event that announces a deleted row."),
            (
                "changes",
                text(),
                "The event for whichever of `insert`, `update` and `delete` is not given.",
            ),
            (
                "watch",
                list(text()),
                "An update counts only if it changes one of these columns, or an id.",
            ),
        ],
    )
}

fn token() -> Value {
    table(
        &["scope", "type", "ttl"],
        vec![
            ("scope", text(), "The scope whose ids a token is bound to."),
            (
                "type",
                text(),
                "The Rust type of the value that a token stands for.",
            ),
            (
                "ttl",
                duration(),
                "How long a token can be consumed, such as \"10m\".",
            ),
            doc(),
        ],
    )
}

fn doc() -> Field {
    ("doc", text(), "Becomes the rustdoc of the generated item.")
}

fn table(required: &[&str], fields: Vec<Field>) -> Value {
    let fields = fields
        .into_iter()
        .map(|(name, shape, about)| (name.to_owned(), described(shape, about)));
    let mut table = json!({ "type": "object", "properties": Map::from_iter(fields), "additionalProperties": false });
    // Draft 4 forbids an empty list here.
    if !required.is_empty() {
        table["required"] = json!(required);
    }
    table
}

/// Also allows a table's short form. Editors word their errors better for this than for `anyOf`.
fn or_text(mut table: Value) -> Value {
    table["type"] = json!(["string", "object"]);
    table
}

/// A table whose names are the user's own.
fn named(entry: Value, about: &str) -> Value {
    json!({ "type": "object", "additionalProperties": described(entry, about) })
}

fn described(mut shape: Value, about: &str) -> Value {
    shape["description"] = json!(about);
    shape
}

fn list(item: Value) -> Value {
    json!({ "type": "array", "items": item })
}

fn word(words: &[&str]) -> Value {
    json!({ "type": "string", "enum": words })
}

fn duration() -> Value {
    matching(&format!(r"^\s*({DURATION})\s*$"))
}

fn matching(pattern: &str) -> Value {
    json!({ "type": "string", "pattern": pattern })
}

fn text() -> Value {
    json!({ "type": "string" })
}

fn flag() -> Value {
    json!({ "type": "boolean" })
}
