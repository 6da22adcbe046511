//! Odd files and paths.

/// Has no declarations.
pub mod empty {
    renamed::schema!("empty.toml");
}
/// Has a byte-order mark, and sees the items of another schema.
pub mod bom {
    #[allow(unused_imports, clippy::wildcard_imports)]
    use crate::*;
    renamed::schema!("bom.toml");
}
/// Has Windows line ends.
pub mod crlf {
    renamed::schema!("crlf.toml");
}
/// Is in UTF-16.
pub mod utf16le {
    renamed::schema!("utf16le.toml");
}
/// Likewise.
pub mod utf16be {
    renamed::schema!("utf16be.toml");
}
/// Has spaces and more in its path.
pub mod spaced {
    renamed::schema!("a folder/{my} caché=1.toml");
}
/// Is outside the package.
pub mod above {
    renamed::schema!("../../above.toml");
}

#[cfg(test)]
#[tokio::test]
async fn an_empty_schema_gives_a_cache() {
    let cache = empty::Cache::builder(()).build().await.unwrap();
    assert!(!cache.flush_all().await.unwrap().is_deferred());
}
