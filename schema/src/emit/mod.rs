//! Turns a checked schema into Rust. The output is data and one-line calls into the runtime, which
//! it reaches as `__cache_runtime`.

mod cache;
mod docs;
mod events;
mod graph;
mod ids;
mod keys;
mod names;
mod providers;
mod sql;
mod tokens;

use std::path::Path;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

pub use self::docs::spoken;
use crate::model::{Name, Schema};
use crate::source::Source;

/// The visibility of the generated items.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Visibility {
    /// `pub`.
    Public,
    /// `pub(crate)`.
    Crate,
}

/// The code of a schema, formatted. It expects `use cache_runtime as __cache_runtime;` beside it.
/// `source` is what the schema was checked from.
///
/// # Errors
///
/// If the code does not parse, which is a bug in this crate.
#[cfg(feature = "build")]
pub fn generate(schema: &Schema, source: &Source, visibility: Visibility) -> syn::Result<String> {
    let code = syn::parse2(emit(schema, source, visibility))?;
    Ok(prettyplease::unparse(&code))
}

pub(crate) fn emit(schema: &Schema, source: &Source, visibility: Visibility) -> TokenStream {
    let vis = match visibility {
        Visibility::Public => quote!(pub),
        Visibility::Crate => quote!(pub(crate)),
    };
    let mut out = Emitter {
        schema,
        source,
        vis,
        items: Vec::new(),
        impls: Vec::new(),
    };
    out.cache();
    out.ids();
    out.keys();
    out.providers();
    out.sql();
    out.events();
    out.tokens();
    out.graph();

    let (items, impls, allow) = (out.items, out.impls, allow());
    quote! {
        #(#items)*
        // A scope of its own, so that its imports neither shadow nor are shadowed by the user's.
        #allow
        #[allow(unused_imports, unused_variables, unused_mut, unused_parens, unreachable_code)]
        const _: () = {
            use __cache_runtime::plumbing::*;
            use __cache_runtime::{self as rt, Error};
            use ::core::convert::{From, Into};
            use ::core::option::Option::{self, None, Some};
            use ::core::result::Result::{self, Err, Ok};
            use ::core::time::Duration;
            #(#impls)*
        };
    }
}

struct Emitter<'a> {
    schema: &'a Schema,
    source: &'a Source,
    vis: TokenStream,
    /// In the caller's module, where the schema's types are resolved.
    items: Vec<TokenStream>,
    /// In a private scope. They name the schema's types only through aliases in `items`.
    impls: Vec<TokenStream>,
}

impl Emitter<'_> {
    fn item(&mut self, item: TokenStream) {
        let allow = allow();
        self.items.push(quote!(#allow #item));
    }

    /// Wraps code in which the compiler may find the user's mistake in a macro that is named after
    /// the declaration. The error then says which file and line it comes from.
    fn traced(&self, kind: &str, name: &Name, part: &str, code: &TokenStream) -> TokenStream {
        // The path from the schema's folder, since included files in two folders may share a name.
        let main = Path::new(self.source.shown_as());
        let path = name.file.as_ref().map_or(main, Path::new);
        let in_folder = main
            .parent()
            .and_then(|folder| path.strip_prefix(folder).ok());
        let file = in_folder.unwrap_or(path).to_string_lossy();
        let file = file.trim_start_matches("../");
        let file = file.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let label: Ident = format_ident!(
            "{part}_of_{kind}_{}_in_{file}_line_{}",
            name.snake,
            name.line
        );
        quote! {
            macro_rules! #label { () => { #code }; }
            #label! {}
        }
    }

    /// Names one of the schema's types once, so that a mistake in it is one error.
    fn alias(&mut self, kind: &str, name: &Name, aliases: &[(Ident, TokenStream)]) {
        let allow = allow();
        let aliases = aliases
            .iter()
            .map(|(alias, ty)| quote!(#allow type #alias = #ty;));
        self.items
            .push(self.traced(kind, name, "type", &quote!(#(#aliases)*)));
    }
}

/// Lints judge included code as if the user had written it.
fn allow() -> TokenStream {
    quote!(#[allow(dead_code, unreachable_pub, unused_qualifications, clippy::all, clippy::pedantic, clippy::nursery)])
}
