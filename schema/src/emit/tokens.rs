//! One-time tokens.

use quote::quote;

use super::Emitter;
use super::docs::{led_by, spoken};
use super::names::{alias, camel, rust, snake, unused};
use crate::model::Token;

impl Emitter<'_> {
    pub(super) fn tokens(&mut self) {
        let vis = self.vis.clone();
        let mut structs = Vec::new();
        for (at, token) in self.schema.tokens.iter().enumerate() {
            let (name, method) = (camel(&token.name), snake(&token.name));
            let ours = format!(
                "The one-time tokens `{}`, each good for {}.",
                token.name.text,
                spoken(token.ttl)
            );
            let doc = led_by(token.doc.as_ref(), &ours);
            structs.push(quote! {
                #doc
                #[derive(Debug, Clone, Copy)]
                #vis struct #name<'a>(pub(super) &'a super::Cache);
            });
            self.impls.push(quote! {
                impl Cache {
                    #doc
                    #[must_use]
                    #vis fn #method(&self) -> tokens::#name<'_> { tokens::#name(self) }
                }
            });
            self.token_methods(at, token);
        }
        if !structs.is_empty() {
            self.item(quote! {
                /// Issues and consumes each kind of one-time token.
                #vis mod tokens { #(#structs)* }
            });
        }
    }

    fn token_methods(&mut self, index: usize, token: &Token) {
        let ty = alias(&token.name, "TokenType");
        self.alias("token", &token.name, &[(ty.clone(), rust(&token.ty))]);
        let (vis, name) = (&self.vis, camel(&token.name));
        let (ids, types) = (
            self.id_names(&token.scope.ids),
            self.id_types(&token.scope.ids),
        );
        let (value, secret) = (unused("value", &ids), unused("token", &ids));
        let parts = quote!(&[#(rt::Id::<Cache>::to_value(#ids)),*]);
        let storage = quote! {
            impl<'a> tokens::#name<'a> {
                fn untyped(self) -> Tokens<'a, #ty> {
                    Tokens::new(&(self.0).0, TokenIx(#index), Storage::encoded::<Self>())
                }
            }
        };
        let storage = self.traced("token", &token.name, "value", &storage);
        self.impls.push(quote! {
            #storage
            impl tokens::#name<'_> {
                /// Stores a value for these ids, and gives the token that takes it out again.
                ///
                /// # Errors
                ///
                /// If the store is unreachable or full, or the value cannot be stored.
                #vis async fn issue(self, #(#ids: &#types,)* #value: &#ty) -> Result<rt::OneTimeToken, Error> {
                    self.untyped().issue(#parts, #value).await
                }

                /// Gives a token's value to one caller at most, on any process. It gives `None` for a
                /// token that is malformed, used, expired, void or for other ids.
                ///
                /// # Errors
                ///
                /// If the store is unreachable. The token may then have been used up.
                #vis async fn consume(self, #(#ids: &#types,)* #secret: &str) -> Result<Option<#ty>, Error> {
                    self.untyped().consume(#parts, #secret).await
                }
            }
        });
    }
}
