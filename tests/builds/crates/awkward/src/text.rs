//! Awkward text.

renamed::schema!("text.toml");
