//! The queries of a key as constants, and the providers that `driver = "sqlx"` generates.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::Emitter;
use super::docs::doc;
use super::names::{alias, camel, snake, tuple};
use super::providers::batch_method;
use crate::model::{Accessor, Database, Key, Provider, Query};

impl Emitter<'_> {
    pub(super) fn sql(&mut self) {
        for key in &self.schema.keys {
            let Some(sql) = &key.sql else { continue };
            let (name, constants) = (camel(&key.name), sql.queries.iter());
            let constants = Vec::from_iter(constants.map(|query| self.constants(query)));
            self.impls.push(quote!(impl keys::#name { #(#constants)* }));
            if let (Provider::Generated { text_uuids }, [query]) = (&sql.provider, &sql.queries[..])
            {
                let code = self.sqlx_provider(key, query, text_uuids);
                self.impls
                    .push(self.traced("key", &key.name, "rows", &code));
            }
        }
    }

    fn constants(&self, query: &Query) -> TokenStream {
        let prefix = query
            .name
            .as_ref()
            .map(|name| name.snake.to_uppercase() + "_");
        let name = format_ident!("{}SQL", prefix.unwrap_or_default());
        let ids = Vec::from_iter(
            query
                .parameters
                .iter()
                .map(|id| &self.schema[*id].name.text),
        );
        let (vis, text, parameters) = (&self.vis, &query.text, format_ident!("{name}_PARAMETERS"));
        let listed = Vec::from_iter(ids.iter().map(|id| format!("`{id}`"))).join(", ");
        let text_doc = match ids.is_empty() {
            true => doc("The query, which has no parameters."),
            false => doc(&format!(
                "The query. Bind these ids, in this order: {listed}."
            )),
        };
        let parameters_doc = doc(&format!("The id to bind to each parameter of `{name}`."));
        quote! {
            #text_doc
            #vis const #name: &'static ::core::primitive::str = #text;
            #parameters_doc
            #vis const #parameters: &'static [&'static ::core::primitive::str] = &[#(#ids),*];
        }
    }

    fn sqlx_provider(&self, key: &Key, query: &Query, text_uuids: &[usize]) -> TokenStream {
        let (name, method) = (camel(&key.name), snake(&key.name));
        let provider = format_ident!("{}Provider", key.name.camel);
        let database = match self.schema.database {
            Some(Database::Postgres) => quote!(sql::Postgres),
            Some(Database::MySql) => quote!(sql::MySql),
            Some(Database::Sqlite) | None => quote!(sql::Sqlite),
        };
        let (value, item) = (alias(&key.name, "KeyValue"), alias(&key.name, "KeyItem"));
        let (shape, row, first) = match key.accessor {
            Accessor::Scalar if key.ty.is_option() => {
                (quote!(optional), quote!(<#item as sql::Optional>::Inner), 0)
            }
            Accessor::Scalar => (quote!(one), quote!(#item), 0),
            Accessor::Array => (quote!(array), quote!(#item), 0),
            Accessor::Record(_) => (quote!(record), quote!(#item), 1),
            Accessor::Nested(_) => (quote!(nested), quote!(#item), 1),
        };
        // A type that is no `FromRow` would silently take the first of several columns.
        let reader = match query.columns == Some(first + 1) {
            true => quote!((&&sql::Probe::<#row, #database>::NEW).reader()),
            false => quote!(sql::Reader::<#row, #database>::whole_row()),
        };
        let (parts, gaps) = (&query.parts, &query.gaps);
        let ids = Vec::from_iter((0..key.ids.len()).map(|at| format_ident!("id_{at}")));
        let (types, values) = (self.id_arguments(key, &quote!()), self.id_values(key, &ids));
        let batch = key.batch.then(|| {
            let (method, ids) = (batch_method(key), tuple(&self.owned_ids(key)));
            quote! {
                async fn #method(&self, ids: &[#ids]) -> Result<::std::vec::Vec<#value>, rt::BoxError> {
                    QUERY.load_many::<keys::#name, P>(self, ids, |rows| #reader.#shape(rows)).await
                }
            }
        });
        quote! {
            const _: () = {
                use cache_outbox::plumbing::provider as sql;
                use sql::{ReadsColumn as _, ReadsRow as _};
                const QUERY: sql::Query = sql::Query {
                    parts: &[#(#parts),*],
                    gaps: &[#(#gaps),*],
                    text_uuids: &[#(#text_uuids),*],
                };
                impl<P: cache_outbox::PoolProvider<Cache, Database = #database>> #provider for P {
                    async fn #method(&self, #(#ids: #types),*) -> Result<#value, rt::BoxError> {
                        let rows = QUERY.load::<keys::#name, P>(self, &[#(#values),*]).await?;
                        #reader.#shape(rows)
                    }
                    #batch
                }
            };
        }
    }
}
