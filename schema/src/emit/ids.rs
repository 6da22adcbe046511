//! Id newtypes, and aliases of the user's own types.

use proc_macro2::TokenStream;
use quote::quote;

use super::docs::doc;
use super::names::{parsed, rust};
use super::{Emitter, allow};
use crate::model::{Form, Id, IdIx};

impl Emitter<'_> {
    pub(super) fn ids(&mut self) {
        for (at, id) in self.schema.ids.iter().enumerate() {
            self.id(IdIx(at), id);
        }
    }

    fn id(&mut self, at: IdIx, id: &Id) {
        let (vis, ty, text) = (self.vis.clone(), self.id_type(at), &id.name.text);
        let (form, inner) = form(id.form);
        let (doc, allow) = (doc(&format!("The id `{text}`.")), allow());
        let to_value = if let Some(own) = &id.own_type {
            let own = rust(own);
            self.items.push(self.traced(
                "id",
                &id.name,
                "type",
                &quote!(#doc #allow #vis type #ty = #own;),
            ));
            quote!(FormType::into_value(Into::<#inner>::into(::core::clone::Clone::clone(self))))
        } else {
            let copy = (id.form != Form::String).then(|| quote!(#[derive(Copy)]));
            let attrs = id.attrs.iter().map(|attr| parsed(attr));
            self.item(quote! {
                #doc
                #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
                #copy
                #(#[#attrs])*
                #vis struct #ty(#vis #inner);
            });
            self.impls.push(quote!(rt::__id_impls! { #ty, #form }));
            match id.form {
                Form::String => quote!(IdValue::String(::std::borrow::Cow::Borrowed(&self.0))),
                _ => quote!(FormType::into_value(self.0)),
            }
        };

        let index = at.0;
        let scoped = id
            .scoped
            .then(|| quote!(impl rt::ScopeId<Cache> for #ty {}));
        let impls = quote! {
            impl rt::Id<Cache> for #ty {
                const NAME: &'static str = #text;
                const INDEX: IdIx = IdIx(#index);
                #[inline]
                fn to_value(&self) -> IdValue<'_> { #to_value }
                fn from_value(value: &IdValue<'_>) -> Result<Self, Error> {
                    <#inner as FormType>::convert(#text, value)
                }
            }
            #scoped
        };
        self.impls.push(match id.own_type {
            Some(_) => self.traced("id", &id.name, "form", &impls),
            None => impls,
        });
    }
}

fn form(form: Form) -> (TokenStream, TokenStream) {
    match form {
        Form::Uuid => (quote!(uuid), quote!(__cache_runtime::Uuid)),
        Form::String => (quote!(string), quote!(::std::string::String)),
        Form::Int => (quote!(int), quote!(i64)),
        Form::Date => (quote!(date), quote!(__cache_runtime::Date)),
    }
}
