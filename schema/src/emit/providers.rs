//! The traits that the user implements, and the closures that hand them to the runtime.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::Emitter;
use super::docs::{doc, led_by};
use super::names::{alias, camel, snake, tuple, unused};
use crate::model::{FanOut, Key, Provider};

impl Emitter<'_> {
    pub(super) fn providers(&mut self) {
        let (mut traits, mut calls) = (Vec::new(), Vec::new());
        for key in &self.schema.keys {
            let name = format_ident!("{}Provider", key.name.camel);
            self.provider_trait(&name, key);
            calls.push(self.provider_calls(&name, key));
            traits.push(name);
        }
        for fan_out in &self.schema.fan_outs {
            let name = format_ident!("{}FanOut", fan_out.name.camel);
            self.fan_out_trait(&name, fan_out);
            calls.push(self.fan_out_call(&name, fan_out));
            traits.push(name);
        }
        let vis = &self.vis;
        let adders: Vec<_> = (0..calls.len())
            .map(|at| format_ident!("__add_{at}"))
            .collect();
        self.impls.push(quote! {
            impl Cache {
                /// Starts setting up a cache that loads its values from `provider`.
                #vis fn builder<P>(provider: P) -> rt::Builder<Self>
                where
                    P: #(#traits +)* ::core::marker::Send + ::core::marker::Sync + 'static,
                {
                    let mut providers = Providers::new(provider);
                    #(#adders::<P>(&mut providers);)*
                    builder(providers)
                }
            }
            // Each has only its own bound: with all of them, checking takes quadratic time.
            #(fn #adders<P: #traits + ::core::marker::Send + ::core::marker::Sync + 'static>(providers: &mut Providers<P>) { #calls })*
        });
    }

    /// The names and types of the parameters for a key's sources.
    fn sources(&self, key: &Key, mut taken: Vec<Ident>) -> (Vec<Ident>, Vec<Ident>) {
        let first = taken.len();
        for source in &key.from {
            taken.push(unused(&self.schema[*source].name.snake, &taken));
        }
        (
            taken.split_off(first),
            key.from
                .iter()
                .map(|source| camel(&self.schema[*source].name))
                .collect(),
        )
    }

    fn provider_trait(&mut self, name: &Ident, key: &Key) {
        let (vis, method, text) = (&self.vis, snake(&key.name), &key.name.text);
        let (ids, types) = (self.id_names(&key.ids), self.id_arguments(key, &quote!()));
        let value = alias(&key.name, "KeyValue");
        let value = if key.dynamic {
            quote!(__cache_runtime::Loaded<#value>)
        } else {
            quote!(#value)
        };
        let batch = key.batch.then(|| {
            let (method, ids) = (batch_method(key), tuple(&self.owned_ids(key)));
            let (sources, source_types) = self.sources(key, vec![format_ident!("ids")]);
            let returns = future_of(&quote!(::std::vec::Vec<#value>));
            quote! {
                /// Loads many entries: one value for each of `ids`, in the same order. Each source
                /// also has one accessor for each of `ids`.
                fn #method(&self, ids: &[#ids], #(#sources: &[keys::#source_types]),*) -> #returns;
            }
        });
        let (sources, source_types) = self.sources(key, ids.clone());
        let (doc, returns) = (doc(&format!("Loads the key `{text}`.")), future_of(&value));
        let subject = match key.sql.as_ref().map(|sql| &sql.provider) {
            Some(Provider::NotGenerated(reason)) => {
                format!("the key `{text}`, whose provider cannot be generated because {reason}")
            }
            _ => format!("the key `{text}`"),
        };
        let missing = unimplemented(name, &subject, &method);
        self.item(quote! {
            #doc
            #missing
            #vis trait #name {
                /// Loads one entry from its source of truth. Implement it as an `async fn`.
                fn #method(&self, #(#ids: #types,)* #(#sources: &keys::#source_types),*) -> #returns;
                #batch
            }
        });
    }

    fn provider_calls(&self, name: &Ident, key: &Key) -> TokenStream {
        let (accessor, method) = (camel(&key.name), snake(&key.name));
        let ids: Vec<Ident> = (0..key.ids.len())
            .map(|at| format_ident!("id_{at}"))
            .collect();
        let (pattern, positions) = (tuple(&ids), (0..key.from.len()).collect::<Vec<_>>());
        let sources: Vec<Ident> = positions
            .iter()
            .map(|at| format_ident!("source_{at}"))
            .collect();
        let arguments = self.as_arguments(key, &Vec::from_iter(ids.iter().map(|id| quote!(&#id))));
        let (_, types) = self.sources(key, Vec::new());
        let wrap = (!key.dynamic).then(|| quote!(.map(rt::Loaded::new)));
        let batch = key.batch.then(|| {
            let method = batch_method(key);
            let wrap = (!key.dynamic).then(|| quote!(.map(all_loaded)));
            quote! {
                providers.batch::<keys::#accessor, _>(|provider, args| async move {
                    let ids = Args::all_ids::<keys::#accessor>(&args)?;
                    #(let #sources = Args::all_sources::<keys::#types>(&args, #positions)?;)*
                    <P as #name>::#method(&provider, &ids, #(&#sources),*).await #wrap
                });
            }
        });
        quote! {
            providers.key::<keys::#accessor, _>(|provider, args| async move {
                let #pattern = args.ids::<keys::#accessor>()?;
                #(let #sources = args.source::<keys::#types>(#positions)?;)*
                <P as #name>::#method(&provider, #(#arguments,)* #(&#sources),*).await #wrap
            });
            #batch
        }
    }

    fn fan_out_trait(&mut self, name: &Ident, fan_out: &FanOut) {
        let (vis, method, text) = (&self.vis, snake(&fan_out.name), &fan_out.name.text);
        let (ids, types, to) = (
            self.id_names(&fan_out.from),
            self.id_types(&fan_out.from),
            self.id_type(fan_out.to),
        );
        let doc = led_by(fan_out.doc.as_ref(), &format!("The fan-out `{text}`."));
        let returns = future_of(&quote!(::std::vec::Vec<#to>));
        let missing = unimplemented(name, &format!("the fan-out `{text}`"), &method);
        self.item(quote! {
            #doc
            #missing
            #vis trait #name {
                /// Finds the targets of an event. If it fails, the invalidation is widened to all.
                fn #method(&self, #(#ids: &#types),*) -> #returns;
            }
        });
    }

    fn fan_out_call(&self, name: &Ident, fan_out: &FanOut) -> TokenStream {
        let (method, types, to) = (
            snake(&fan_out.name),
            self.id_types(&fan_out.from),
            self.id_type(fan_out.to),
        );
        let ids: Vec<Ident> = (0..types.len())
            .map(|at| format_ident!("id_{at}"))
            .collect();
        quote! {
            providers.fan_out::<Cache, #to, _>(|provider, event| async move {
                #(let #ids = event.id::<Cache, #types>()?;)*
                <P as #name>::#method(&provider, #(&#ids),*).await
            });
        }
    }
}

pub(super) fn batch_method(key: &Key) -> Ident {
    format_ident!("{}_batch", key.name.snake)
}

fn future_of(value: &TokenStream) -> TokenStream {
    quote! {
        impl ::core::future::Future<Output = ::core::result::Result<#value, __cache_runtime::BoxError>> + ::core::marker::Send
    }
}

fn unimplemented(name: &Ident, subject: &str, method: &Ident) -> TokenStream {
    let message = format!("`{{Self}}` does not provide {subject}: it must implement `{name}`");
    let note = format!("add `impl {name} for {{Self}}` with `async fn {method}`");
    quote!(#[diagnostic::on_unimplemented(message = #message, label = "passed to the cache here", note = #note)])
}
