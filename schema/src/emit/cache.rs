//! The `Cache` type.

use quote::quote;

use super::Emitter;
use super::names::{camel, snake};

impl Emitter<'_> {
    pub(super) fn cache(&mut self) {
        let vis = self.vis.clone();
        self.item(quote! {
            /// The cache, with a method for each key. It derefs to a `Handle`, which has `emit` and the
            /// other operations. Clones share one cache.
            #[derive(Debug, Clone)]
            #vis struct Cache(__cache_runtime::Handle<Cache>);
        });
        let methods = self.schema.keys.iter().map(|key| {
            let (doc, method, accessor) = (self.key_doc(key), snake(&key.name), camel(&key.name));
            let (ids, types) = (self.id_names(&key.ids), self.id_arguments(key, &quote!('a)));
            let values = self.id_values(key, &ids);
            quote! {
                #doc
                #[inline]
                #vis fn #method<'a>(&'a self, #(#ids: #types),*) -> rt::Read<'a, keys::#accessor> {
                    rt::plumbing::read(&self.0, [#(#values),*])
                }
            }
        });
        let own_ids = self.own_id_types();
        let conversions = self.event_conversions();
        // One string costs the compiler far less than the same data as nested constants.
        #[cfg(feature = "_view")]
        let view = crate::view::view(self.schema, &[]).to_compact_json();
        #[cfg(not(feature = "_view"))]
        let view = "";
        let code = quote! {
            static GLOBAL: Global<Cache> = Global::empty();

            impl Cache {
                #(#methods)*

                /// The operations that all caches have, also where a key has taken one's name.
                #[must_use]
                #vis fn handle(&self) -> &rt::Handle<Self> { &self.0 }

                /// Makes this the cache that [`Cache::global`] gives, for the rest of the process.
                ///
                /// # Errors
                ///
                /// If one is installed already.
                #vis fn install(&self) -> Result<(), Error> { GLOBAL.install(Self(::core::clone::Clone::clone(&self.0))) }

                /// The installed cache, for code that cannot be handed one.
                ///
                /// # Errors
                ///
                /// If [`Cache::install`] has not been called.
                #vis fn global() -> Result<&'static Self, Error> { GLOBAL.get() }
            }

            impl ::core::ops::Deref for Cache {
                type Target = rt::Handle<Self>;
                #[inline]
                fn deref(&self) -> &Self::Target { &self.0 }
            }

            impl rt::Schema for Cache {
                type Event = Event;
                const VIEW: &'static str = #view;
                #own_ids
                #[inline]
                fn graph() -> &'static Graph { &GRAPH }
                fn wrap(handle: rt::Handle<Self>) -> Self { Self(handle) }
                #conversions
            }
        };
        self.impls.push(code);
    }
}
