//! The procedural half of `cache_runtime::schema!`. Depend on `cache-runtime`, not on this crate.

use proc_macro::TokenStream;

/// Expands a schema file. Call it through `cache_runtime::schema!`.
#[proc_macro]
pub fn expand_schema(input: TokenStream) -> TokenStream {
    cache_schema::plumbing::expand_macro(input.into(), |span| span.unwrap().local_file()).into()
}
