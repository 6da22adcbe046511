//! The Rust in a schema: types and attributes.

use crate::schema::{checked, one_key, quoted};
use crate::{Target, owned};

/// What the checker lets through, the generator can print.
pub const TARGET: Target = Target {
    check,
    seeds: || {
        owned(&[
            "Option<crate::Member>",
            "std::collections::HashMap<String, Vec<(u8, [i64; 2 + 2])>>",
            "Box<dyn for<'a> Fn(&'a mut str) -> u8 + Send>",
            "<T as Iterator<Item = u8>>::Item /* why */",
            "Option<shape!{ a }>",
            "[u8; { if A { 1 } else { b(2).c } }]",
            "derive(sqlx::Type, Default)",
            "doc = \"text\"",
            "doc = concat!(\"a\", 1)",
        ])
    },
    words: b"< > ( ) [ ] { } , ; :: & * ! ? + - = -> => .. ... | # ' \" _ // /// /* */ \n r# 'a \
        Option< dyn impl fn for as const mut unsafe extern async move return become let match \
        use gen Self builtin",
};

fn check(bytes: &[u8]) -> bool {
    let rust = quoted(bytes);
    let key = format!("accessor = 'nested'\ntype = {rust}\nkey_type = {rust}\nindex.f = {rust}");
    let as_type = one_key(&key) + &format!("[ids.i]\nform = 'int'\ntype = {rust}");
    let as_attribute = format!("ids.i = {{ form = 'int', attrs = [{rust}] }}");
    [as_type, as_attribute]
        .map(|text| checked(text.as_bytes()).schema().is_some())
        .contains(&true)
}
