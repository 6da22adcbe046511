//! The `schema!` macro. Use it through `cache-runtime`.
