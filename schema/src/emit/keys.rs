//! Accessors, and their `Key` implementations.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::Emitter;
use super::docs::doc;
use super::names::{alias, camel, rust, snake, tuple};
use crate::model::{Accessor, Key, Lookup};

impl Emitter<'_> {
    pub(super) fn keys(&mut self) {
        let vis = self.vis.clone();
        let mut structs = Vec::new();
        for (at, key) in self.schema.keys.iter().enumerate() {
            self.key_aliases(key);
            self.key_impl(at, key);
            self.accessor(key);
            let (doc, name, contents) = (
                self.key_doc(key),
                camel(&key.name),
                alias(&key.name, "KeyContents"),
            );
            structs.push(quote! {
                #doc
                #[derive(Clone)]
                #vis struct #name(pub(super) super::__cache_runtime::plumbing::Shared<super::#contents>);
            });
        }
        self.item(quote! {
            /// What reading each key gives. An accessor is cheap to clone, and never changes.
            #vis mod keys { #(#structs)* }
        });
    }

    fn key_aliases(&mut self, key: &Key) {
        let (item, map_key) = (alias(&key.name, "KeyItem"), alias(&key.name, "KeyMapKey"));
        let (vec, map) = (quote!(::std::vec::Vec), quote!(::std::collections::HashMap));
        let mut aliases = vec![(item.clone(), rust(&key.ty))];
        if let Accessor::Record(ty) | Accessor::Nested(ty) = &key.accessor {
            aliases.push((
                map_key.clone(),
                ty.as_ref().map_or(quote!(::std::string::String), rust),
            ));
        }
        let (value, data) = match key.accessor {
            Accessor::Scalar => (quote!(#item), quote!(#item)),
            Accessor::Array => (quote!(#vec<#item>), quote!(__cache_runtime::Array<#item>)),
            Accessor::Record(_) => (
                quote!(#map<#map_key, #item>),
                quote!(__cache_runtime::Record<#map_key, #item>),
            ),
            Accessor::Nested(_) => (
                quote!(#map<#map_key, #vec<#item>>),
                quote!(__cache_runtime::Nested<#map_key, #item>),
            ),
        };
        aliases.extend(
            key.lookups
                .iter()
                .enumerate()
                .map(|(at, lookup)| (field_alias(key, at), rust(&lookup.ty))),
        );
        let lookups = key.lookups.iter().enumerate().map(|(at, lookup)| {
            let (kind, field) = (lookup_kind(lookup), field_alias(key, at));
            quote!(__cache_runtime::plumbing::#kind<#field>)
        });
        let data_alias = alias(&key.name, "KeyData");
        aliases.push((
            alias(&key.name, "KeyContents"),
            quote!((#data_alias, #(#lookups,)*)),
        ));
        aliases.extend([(alias(&key.name, "KeyValue"), value), (data_alias, data)]);
        self.alias("key", &key.name, &aliases);
    }

    fn key_impl(&mut self, index: usize, key: &Key) {
        let (name, text, count) = (camel(&key.name), &key.name.text, key.ids.len());
        let [value, data, contents] =
            ["KeyValue", "KeyData", "KeyContents"].map(|role| alias(&key.name, role));
        let (types, names) = (self.owned_ids(key), self.id_names(&key.ids));
        let values = self.id_values(key, &self.as_arguments(key, &names));
        let (ids, pattern) = (tuple(&types), tuple(&names));
        let from_parts = key.ids.iter().enumerate().map(|(at, id)| {
            let ty = self.id_type(*id);
            match key.optional.contains(id) {
                true => quote!(IdValue::optional::<Cache, #ty>(&parts[#at])?),
                false => quote!(<#ty as rt::Id<Cache>>::from_value(&parts[#at])?),
            }
        });
        let from_parts = tuple(&from_parts.collect::<Vec<_>>());
        let storage = match key.local_only {
            Some(_) => quote!(Storage::local_only()),
            None => quote!(Storage::encoded::<Self>()),
        };
        let lookups: Vec<Ident> = (0..key.lookups.len())
            .map(|at| format_ident!("lookup_{at}"))
            .collect();
        let builders = key.lookups.iter().enumerate().map(|(at, lookup)| {
            let (kind, ty, field) = (
                lookup_kind(lookup),
                field_alias(key, at),
                snake(&lookup.field),
            );
            quote!(#kind::<#ty>::new(&data, |item| &item.#field))
        });
        let weight = match lookups.is_empty() {
            true => quote!(0),
            false => quote!(#(#lookups.bytes())+*),
        };
        let whole = match key.accessor {
            Accessor::Scalar => quote!(&contents.0),
            _ => quote!(Collection::value(&contents.0)),
        };
        let code = quote! {
            impl rt::Key for keys::#name {
                type Schema = Cache;
                type Ids = #ids;
                type Value = #value;
                const NAME: &'static str = #text;
                const INDEX: KeyIx = KeyIx(#index);
                type Parts<'a> = [IdValue<'a>; #count];
                type Contents = #contents;
                #[inline]
                fn to_parts(ids: &Self::Ids) -> Self::Parts<'_> {
                    let #pattern = ids;
                    [#(#values),*]
                }
                fn from_parts(parts: &[IdValue<'_>]) -> Result<Self::Ids, Error> { Ok(#from_parts) }
                fn storage() -> Storage<#value> { #storage }
                fn index(value: #value) -> (usize, #contents) {
                    let data: #data = From::from(value);
                    #(let #lookups = #builders;)*
                    (#weight, (data, #(#lookups,)*))
                }
                fn value(contents: &#contents) -> &#value { #whole }
                #[inline]
                fn wrap(contents: Shared<#contents>) -> Self { Self(contents) }
                fn shared_of(accessor: &Self) -> &Shared<#contents> { &accessor.0 }
            }
        };
        self.impls
            .push(self.traced("key", &key.name, "value", &code));
    }

    fn accessor(&mut self, key: &Key) {
        let (vis, name) = (&self.vis, camel(&key.name));
        let (data, item) = (alias(&key.name, "KeyData"), alias(&key.name, "KeyItem"));
        let lookups = key
            .lookups
            .iter()
            .enumerate()
            .map(|(at, lookup)| self.lookup(key, at, lookup));
        let debug = format!("{name}(..)");
        let iterate = (key.accessor == Accessor::Array).then(|| {
            quote! {
                impl<'a> ::core::iter::IntoIterator for &'a keys::#name {
                    type Item = &'a #item;
                    type IntoIter = ::core::slice::Iter<'a, #item>;
                    fn into_iter(self) -> Self::IntoIter { (self.0).0.iter() }
                }
            }
        });
        let code = quote! {
            impl keys::#name {
                #(#lookups)*
                /// Whether this is an expired value, or made from one, that stands in for a provider
                /// that failed or was slow. It has not been invalidated.
                #[must_use]
                #vis fn is_stand_in(&self) -> bool { self.0.is_stand_in() }
            }
            impl ::core::ops::Deref for keys::#name {
                type Target = #data;
                #[inline]
                fn deref(&self) -> &#data { &(self.0).0 }
            }
            // Without the value, which may be a secret and need not have `Debug`.
            impl ::core::fmt::Debug for keys::#name {
                fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result { f.write_str(#debug) }
            }
            #iterate
        };
        self.impls.push(code);
    }

    fn lookup(&self, key: &Key, at: usize, lookup: &Lookup) -> TokenStream {
        let (vis, field, item) = (&self.vis, &lookup.field.snake, alias(&key.name, "KeyItem"));
        let (by, has, slot) = (
            format_ident!("by_{field}"),
            format_ident!("has_{field}"),
            syn::Index::from(at + 1),
        );
        let spelt = rust(&lookup.ty).to_string().replace(' ', "");
        let ty = match spelt.trim_start_matches("::") {
            "String" | "std::string::String" => format_ident!("str"),
            _ => field_alias(key, at),
        };
        let (which, found) = match lookup.all {
            true => ("All items", quote!(rt::Matches<'_, #item>)),
            false => ("The first item", quote!(Option<&#item>)),
        };
        let by_doc = doc(&format!("{which} with this `{field}`, in constant time."));
        let has_doc = doc(&format!("Whether any item has this `{field}`."));
        quote! {
            #by_doc
            #[inline]
            #[must_use]
            #vis fn #by(&self, value: &#ty) -> #found { (self.0).#slot.get(&(self.0).0, value) }
            #has_doc
            #[inline]
            #[must_use]
            #vis fn #has(&self, value: &#ty) -> bool { (self.0).#slot.has(value) }
        }
    }
}

fn field_alias(key: &Key, at: usize) -> Ident {
    alias(&key.name, &format!("KeyField{at}"))
}

fn lookup_kind(lookup: &Lookup) -> Ident {
    format_ident!("{}", if lookup.all { "Group" } else { "Index" })
}
