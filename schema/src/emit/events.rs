//! Event structs, and the enum of them all.

use proc_macro2::TokenStream;
use quote::quote;

use super::Emitter;
use super::docs::doc;
use super::names::camel;
use crate::model::{Event, IdIx};

impl Emitter<'_> {
    pub(super) fn events(&mut self) {
        let (vis, all) = (self.vis.clone(), self.schema.declared_events());
        let structs: Vec<_> = all.iter().map(|event| self.event_struct(event)).collect();
        self.item(quote! {
            /// What can be emitted.
            #vis mod events { #(#structs)* }
        });

        let names: Vec<_> = all.iter().map(|event| camel(&event.name)).collect();
        let texts: Vec<_> = all.iter().map(|event| &event.name.text).collect();
        let docs = texts.iter().map(|text| doc(&format!("`{text}`.")));
        self.item(quote! {
            /// Any event.
            #[derive(Debug, Clone, PartialEq)]
            #vis enum Event { #(#docs #names(events::#names),)* }
        });
        self.impls.push(quote! {
            impl Event {
                /// Its name in the schema.
                #[must_use]
                #vis fn name(&self) -> &'static str {
                    match *self { #(Event::#names(_) => #texts,)* }
                }
            }
            impl rt::SchemaEvent for Event { type Schema = Cache; }
            #(impl rt::SchemaEvent for events::#names { type Schema = Cache; })*
            #(impl From<events::#names> for Event {
                fn from(event: events::#names) -> Self { Event::#names(event) }
            })*
        });
    }

    fn event_struct(&self, event: &Event) -> TokenStream {
        let vis = &self.vis;
        let field = |id: &IdIx, is_range: bool| {
            let (name, ty, text) = (
                &self.id_names(&[*id])[0],
                self.id_type(*id),
                &self.schema[*id].name.text,
            );
            let (doc, ty) = match is_range {
                true => (
                    doc(&format!(
                        "Each `{text}` from the start up to, but without, the end."
                    )),
                    quote!(::core::ops::Range<super::#ty>),
                ),
                false => (doc(&format!("Its `{text}`.")), quote!(super::#ty)),
            };
            quote!(#doc #vis #name: #ty)
        };
        let ids = event.ids.iter().map(|id| field(id, false));
        let fields: Vec<_> = ids
            .chain(event.ranges.iter().map(|id| field(id, true)))
            .collect();
        let body = if fields.is_empty() {
            quote!(;)
        } else {
            quote!({ #(#fields),* })
        };
        let (doc, name) = (self.event_doc(event), camel(&event.name));
        quote! {
            #doc
            #[derive(Debug, Clone, PartialEq)]
            #vis struct #name #body
        }
    }

    /// The methods of `Schema` that take events to and from the runtime's form.
    pub(super) fn event_conversions(&self) -> TokenStream {
        let (mut to, mut from) = (Vec::new(), Vec::new());
        for (at, event) in self.schema.declared_events().iter().enumerate() {
            let (name, ids, ranges) = (
                camel(&event.name),
                self.id_names(&event.ids),
                self.id_names(&event.ranges),
            );
            to.push(quote! {
                Event::#name(ref event) => Occurrence::new(#at)
                    #(.with_id::<Cache, _>(&event.#ids))*
                    #(.with_range::<Cache, _>(&event.#ranges))*
            });
            from.push(quote! {
                #at => Ok(Event::#name(events::#name {
                    #(#ids: event.id::<Cache, _>()?,)*
                    #(#ranges: event.range::<Cache, _>()?,)*
                }))
            });
        }
        quote! {
            fn to_occurrence(event: &Event) -> Occurrence {
                match *event { #(#to,)* }
            }
            fn from_occurrence(event: &Occurrence) -> Result<Event, Error> {
                match event.position() { #(#from,)* _ => Err(event.unknown()) }
            }
        }
    }
}
