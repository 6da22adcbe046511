//! Mistakes in a schema's Rust, which only the compiler can find.

use crate::project::{FrontEnd, Project};
use crate::run::JSON;

const TYPES: &str = r#"
use serde::{Deserialize, Serialize};
#[derive(Serialize, Deserialize)]
pub struct Row { pub id: i64, pub score: f64 }
#[derive(Debug, Clone, PartialEq)]
pub struct Plain { pub id: i64 }
#[derive(Serialize)]
pub struct WriteOnly;
#[derive(Deserialize)]
pub struct ReadOnly;
#[derive(Debug, Clone, PartialEq)]
pub struct Outward(i64);
impl From<Outward> for i64 { fn from(id: Outward) -> i64 { id.0 } }
#[derive(Debug, Clone, PartialEq)]
pub struct Inward(i64);
impl From<i64> for Inward { fn from(id: i64) -> Inward { Inward(id) } }
"#;

#[derive(Clone, Copy)]
enum Place {
    Id,
    Key,
    Token,
}
use Place::{Id, Key, Token};

/// A name, where the mistake is, the fields that have it, and what the error must say.
#[rustfmt::skip]
const CASES: &[(&str, Place, &str, &str)] = &[
    ("no_type", Key, r#"type = "crate::Missing""#, "cannot find type `Missing`"),
    ("no_module", Key, r#"type = "crate::missing::Row""#, "`missing`"),
    ("no_item_type", Key, r#"type = "Missing", accessor = "nested", index.id = "i64", batch = true"#, "cannot find type `Missing`"),
    ("no_key_type", Key, r#"type = "i64", accessor = "record", key_type = "Missing""#, "cannot find type `Missing`"),
    ("no_index_type", Key, r#"type = "crate::Row", accessor = "array", index.id = "Missing""#, "cannot find type `Missing`"),
    ("no_serde", Key, r#"type = "crate::Plain""#, "`Serialize` and `Deserialize`"),
    ("no_serde_in_items", Key, r#"type = "crate::Plain", accessor = "array", index.id = "i64""#, "`Serialize` and `Deserialize`"),
    ("no_serde_in_record", Key, r#"type = "crate::Plain", accessor = "record""#, "`Serialize` and `Deserialize`"),
    ("no_serialize", Key, r#"type = "crate::ReadOnly""#, "`Serialize` and `Deserialize`"),
    ("no_deserialize", Key, r#"type = "crate::WriteOnly""#, "`Serialize` and `Deserialize`"),
    ("no_index_field", Key, r#"type = "crate::Row", accessor = "array", index.owner = "i64""#, "no field `owner`"),
    ("no_group_field", Key, r#"type = "crate::Row", accessor = "nested", group.owner = "i64""#, "no field `owner`"),
    ("mistyped_field", Key, r#"type = "crate::Row", accessor = "array", index.id = "String""#, "as `String`, but its type is `i64`"),
    ("no_id_type", Id, r#"type = "crate::Missing""#, "cannot find type `Missing`"),
    ("no_conversions", Id, r#"type = "crate::Plain""#, "must convert to and from `i64`"),
    ("no_conversion_in", Id, r#"type = "crate::Outward""#, "must convert to and from `i64`"),
    ("no_conversion_out", Id, r#"type = "crate::Inward""#, "must convert to and from `i64`"),
    ("no_token_type", Token, r#"type = "crate::Missing""#, "cannot find type `Missing`"),
    ("no_serde_in_token", Token, r#"type = "crate::Plain""#, "`Serialize` and `Deserialize`"),
];

impl Place {
    /// A schema that is sound but for `fields`.
    fn schema(self, fields: &str) -> String {
        let sound = r#"type = "i64""#;
        let [id, key, token] = match self {
            Id => [fields, sound, sound],
            Key => ["attrs = []", fields, sound],
            Token => ["attrs = []", sound, fields],
        };
        format!(
            r#"ids.org = {{ form = "int", {id} }}
keys.rows = {{ scope = "org", tier = "slow", {key} }}
tokens.invite = {{ scope = "org", ttl = "1h", {token} }}
keys.total = {{ scope = "org", tier = "slow", type = "i64", from = ["rows"] }}
events.edited = {{ ids = ["org"], invalidates = ["rows"] }}
scopes.org = ["org"]
tiers.slow = "1h"
"#
        )
    }

    /// What leads from an error to the declaration.
    fn trail(self) -> &'static str {
        match self {
            Id => "of_id_org_in_cache_toml_line_1",
            Key => "of_key_rows_in_cache_toml_line_2",
            Token => "of_token_invite_in_cache_toml_line_3",
        }
    }
}

fn each_is_one_error_that_leads_to_its_declaration(front_end: FrontEnd) {
    let mut member = Project::new(&front_end.name("mistakes")).member("mistakes", front_end);
    for (name, place, fields, _) in CASES {
        member.file(&format!("{name}/cache.toml"), place.schema(fields));
        let call = format!("cache_runtime::schema!(\"{name}/cache.toml\");");
        let code = format!("#![allow(dead_code)]\nmod cache {{ {call} }}\n{TYPES}\nfn main() {{}}");
        member.code(&format!("src/bin/{name}.rs"), &code);
    }
    let run = member.cargo(&["check", "--bins", "--keep-going", JSON]);
    let messages = run.fails().messages();

    let mut wrong = String::new();
    for (name, place, _, cause) in CASES {
        let own = messages.iter().filter(|message| message.target == *name);
        let own: Vec<_> = own.map(|message| &*message.rendered).collect();
        if !matches!(own[..], [one] if one.contains(cause) && one.contains(place.trail())) {
            wrong += &format!("==== {name}\n{}", own.concat());
        }
    }
    assert!(wrong.is_empty(), "{wrong}\n{}", run.stderr);
}

#[test]
fn with_the_macro_each_is_one_error_that_leads_to_its_declaration() {
    each_is_one_error_that_leads_to_its_declaration(FrontEnd::Macro);
}

#[test]
fn with_the_script_each_is_one_error_that_leads_to_its_declaration() {
    each_is_one_error_that_leads_to_its_declaration(FrontEnd::Script);
}
