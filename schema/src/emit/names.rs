//! The Rust names of declarations.

use proc_macro2::{Group, Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote};

use super::Emitter;
use crate::model::{IdIx, Key, Name, RustType};

/// An identifier, raw if the word is a keyword in any edition.
pub(super) fn ident(word: &str) -> Ident {
    match syn::parse_str::<Ident>(word) {
        Ok(plain) if word != "gen" => plain,
        _ => Ident::new_raw(word, Span::call_site()),
    }
}

pub(super) fn snake(name: &Name) -> Ident {
    ident(&name.snake)
}

pub(super) fn camel(name: &Name) -> Ident {
    format_ident!("{}", name.camel)
}

/// A private alias in the caller's module. No `role` ends with another, so none clash.
pub(super) fn alias(name: &Name, role: &str) -> Ident {
    format_ident!("__{}{role}", name.camel)
}

pub(super) fn rust(ty: &RustType) -> TokenStream {
    parsed(&ty.0)
}

/// Text that the checker has already parsed.
pub(super) fn parsed(text: &str) -> TokenStream {
    text.parse()
        .map_or_else(|_| quote!(::core::compile_error!(#text)), with_raw_gen)
}

/// The macro's output is in our edition, where `gen` is a keyword. In the user's it may be a name.
fn with_raw_gen(tokens: TokenStream) -> TokenStream {
    let raw = |token| match token {
        TokenTree::Ident(word) if word == "gen" => ident("gen").into(),
        TokenTree::Group(group) => {
            Group::new(group.delimiter(), with_raw_gen(group.stream())).into()
        }
        other => other,
    };
    tokens.into_iter().map::<TokenTree, _>(raw).collect()
}

/// A parameter's name that none of `taken` has.
pub(super) fn unused(wanted: &str, taken: &[Ident]) -> Ident {
    let mut word = wanted.to_owned();
    while taken.contains(&ident(&word)) {
        word.push('_');
    }
    ident(&word)
}

/// `()`, the item alone, or a tuple.
pub(super) fn tuple(items: &[impl quote::ToTokens]) -> TokenStream {
    match items {
        [one] => quote!(#one),
        _ => quote!((#(#items),*)),
    }
}

impl Emitter<'_> {
    pub(super) fn id_type(&self, id: IdIx) -> Ident {
        format_ident!("{}Id", self.schema[id].name.camel)
    }

    pub(super) fn id_types(&self, ids: &[IdIx]) -> Vec<Ident> {
        ids.iter().map(|id| self.id_type(*id)).collect()
    }

    /// The types of a key's ids as values.
    pub(super) fn owned_ids(&self, key: &Key) -> Vec<TokenStream> {
        self.key_ids(key, &quote!())
    }

    /// The types of a key's ids as arguments, with this lifetime.
    pub(super) fn id_arguments(&self, key: &Key, lifetime: &TokenStream) -> Vec<TokenStream> {
        self.key_ids(key, &quote!(&#lifetime))
    }

    fn key_ids(&self, key: &Key, reference: &TokenStream) -> Vec<TokenStream> {
        let ty = |id: &IdIx| {
            let ty = self.id_type(*id);
            match key.optional.contains(id) {
                true => quote!(::core::option::Option<#reference #ty>),
                false => quote!(#reference #ty),
            }
        };
        key.ids.iter().map(ty).collect()
    }

    /// The arguments for a key's ids, given references to their values.
    pub(super) fn as_arguments(
        &self,
        key: &Key,
        values: &[impl quote::ToTokens],
    ) -> Vec<TokenStream> {
        let argument = |(id, value)| match key.optional.contains(id) {
            true => quote!(Option::as_ref(#value)),
            false => quote!(#value),
        };
        key.ids.iter().zip(values).map(argument).collect()
    }

    /// The runtime's form of the arguments for a key's ids.
    pub(super) fn id_values(
        &self,
        key: &Key,
        arguments: &[impl quote::ToTokens],
    ) -> Vec<TokenStream> {
        let value = |(id, argument)| match key.optional.contains(id) {
            true => quote!(Option::map_or(#argument, IdValue::Absent, rt::Id::<Cache>::to_value)),
            false => quote!(rt::Id::<Cache>::to_value(#argument)),
        };
        key.ids.iter().zip(arguments).map(value).collect()
    }

    pub(super) fn id_names(&self, ids: &[IdIx]) -> Vec<Ident> {
        ids.iter().map(|id| snake(&self.schema[*id].name)).collect()
    }
}
