//! The front end behind `schema!`, and the half of `include_schema!` that finds the code.

use std::path::{Path, PathBuf};

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::parse::{ParseStream, Parser};
use syn::{LitStr, Token};

use crate::check::check;
use crate::diagnostic::{Diagnostic, Severity};
use crate::emit::{Visibility, emit};
use crate::files::Files;
use crate::source::Source;

mod keyword {
    syn::custom_keyword!(include);
}

/// Expands `[include] "path" [crate]`. `file_of` gives the source file that a token stands in.
pub fn expand_macro(input: TokenStream, file_of: fn(Span) -> Option<PathBuf>) -> TokenStream {
    let parse = |input: ParseStream<'_>| {
        Ok((
            input.parse::<Option<keyword::include>>()?,
            input.parse::<LitStr>()?,
            input.parse::<Option<Token![crate]>>()?,
        ))
    };
    let expanded = parse.parse2(input).and_then(|(include, path, in_crate)| {
        let visibility = in_crate.map_or(Visibility::Public, |_| Visibility::Crate);
        match include {
            Some(_) => Ok(include_built(&path.value(), visibility)),
            None => expand(&path, file_of(path.span()), visibility),
        }
    });
    expanded.unwrap_or_else(syn::Error::into_compile_error)
}

fn include_built(typed: &str, visibility: Visibility) -> TokenStream {
    let variable = variable(typed, visibility);
    let advice = format!("call `cache_schema::build({typed:?})` in build.rs");
    quote!(::core::include! { ::core::env!(#variable, #advice) })
}

pub(crate) fn in_manifest_dir(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join(path)
}

/// The variable that tells `include_schema!` where the code is. It holds a hash in place of the
/// path, because a shell script around rustc drops variables with `.` or `/` in their names.
pub(crate) fn variable(typed: &str, visibility: Visibility) -> String {
    let hash = xxhash_rust::xxh3::xxh3_64(typed.as_bytes());
    let label = match visibility {
        Visibility::Public => "PUB",
        Visibility::Crate => "CRATE",
    };
    format!("CACHEGRAPH_{hash:016X}_{label}")
}

fn expand(
    literal: &LitStr,
    caller: Option<PathBuf>,
    visibility: Visibility,
) -> syn::Result<TokenStream> {
    let fail = |message: String| syn::Error::new(literal.span(), message);
    let typed = literal.value();
    let path = locate(&typed, caller.as_deref());
    let source = Source::read(&path, &typed).map_err(|error| fail(error.to_string()))?;
    let checked = check(&source);
    let reports = checked
        .for_build()
        .map(|diagnostic| report(diagnostic, literal.span()));
    // With a draft, the code that uses the cache adds no errors of its own.
    let code = checked
        .schema()
        .or(checked.draft())
        .map(|schema| emit(schema, &source, visibility));
    let watch = watch(checked.files()).map_err(fail)?;
    Ok(quote!(#(#reports)* #watch #code))
}

/// Code that makes the compiler watch the files. It takes them as bytes, since they may be UTF-16.
pub(crate) fn watch(files: &Files) -> Result<TokenStream, String> {
    let include = |path: &Path| match path.to_str() {
        Some(path) => Ok(quote!(
            const _: &[u8] = ::core::include_bytes!(#path);
        )),
        None => Err(format!("the path {} is not UTF-8", path.display())),
    };
    files
        .all()
        .iter()
        .filter_map(Source::path)
        .map(include)
        .collect()
}

/// The schema is relative to the crate's manifest. Tools that compile a file in a generated crate,
/// such as trybuild, find it beside that file.
fn locate(typed: &str, caller: Option<&Path>) -> PathBuf {
    let absolute = |path: PathBuf| std::path::absolute(&path).unwrap_or(path);
    let in_crate = absolute(in_manifest_dir(typed));
    let beside = caller
        .and_then(Path::parent)
        .map(|folder| absolute(folder.join(typed)));
    beside
        .filter(|beside| !in_crate.exists() && beside.exists())
        .unwrap_or(in_crate)
}

fn report(diagnostic: &Diagnostic, span: Span) -> TokenStream {
    let text = format!("in the cache schema:\n{}", diagnostic.render());
    match diagnostic.severity() {
        Severity::Error => syn::Error::new(span, text).into_compile_error(),
        // A stable macro has no other way to warn.
        Severity::Warning => quote! {
            const _: () = {
                #[deprecated(note = #text)]
                const WARNING: () = ();
                WARNING
            };
        },
    }
}
