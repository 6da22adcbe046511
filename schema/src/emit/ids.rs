//! Id newtypes, and aliases of the user's own types.

use proc_macro2::TokenStream;
use quote::quote;

use super::docs::doc;
use super::names::{parsed, rust};
use super::{Emitter, allow};
use crate::model::{Form, Id, IdIx, RustType};

impl Emitter<'_> {
    pub(super) fn ids(&mut self) {
        let ids = &self.schema.ids;
        if ids.iter().any(|id| id.own_type.is_some()) {
            self.impls.push(quote!(rt::__own_id_conversions! {}));
        }
        for (at, id) in ids.iter().enumerate() {
            match &id.own_type {
                Some(own) => self.own_id(IdIx(at), id, own),
                None => self.newtype(IdIx(at), id),
            }
        }
    }

    /// The schema's list of the ids that have a type of the user's, if any has.
    pub(super) fn own_id_types(&self) -> Option<TokenStream> {
        let ids = self.schema.ids.iter().enumerate();
        let own = ids.filter(|(_, id)| id.own_type.is_some());
        let types = Vec::from_iter(own.map(|(at, _)| self.id_type(IdIx(at))));
        (!types.is_empty()).then(|| {
            quote! {
                const OWN_IDS: &'static [rt::plumbing::OwnIdType] =
                    &[#(rt::plumbing::OwnIdType::of::<Cache, #types>()),*];
            }
        })
    }

    fn newtype(&mut self, at: IdIx, id: &Id) {
        let (vis, ty, doc) = (self.vis.clone(), self.id_type(at), id_doc(id));
        let (form, inner) = form(id.form);
        let copy = (id.form != Form::String).then(|| quote!(#[derive(Copy)]));
        let attrs = id.attrs.iter().map(|attr| parsed(attr));
        self.item(quote! {
            #doc
            #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
            #copy
            #(#[#attrs])*
            #vis struct #ty(#vis #inner);
        });
        let to_value = match id.form {
            Form::String => quote!(IdValue::String(::std::borrow::Cow::Borrowed(&self.0))),
            _ => quote!(FormType::into_value(self.0)),
        };
        let impls = self.id_impls(at, id, &to_value, &quote!(<#inner as FormType>::convert));
        self.impls
            .push(quote!(rt::__id_impls! { #ty, #form } #impls));
    }

    fn own_id(&mut self, at: IdIx, id: &Id, own: &RustType) {
        let (vis, ty, own) = (&self.vis, self.id_type(at), rust(own));
        let (doc, allow, (_, inner)) = (id_doc(id), allow(), form(id.form));
        let alias = quote!(#doc #allow #vis type #ty = #own;);
        self.items.push(self.traced("id", &id.name, "type", &alias));

        let (to, from) = (quote!((OWN.to_value)(self)), quote!((OWN.from_value)));
        let impls = self.id_impls(at, id, &to, &from);
        let code = quote! {
            const _: () = {
                const OWN: Conversions<#ty> = <#ty as OwnId<#inner>>::CONVERSIONS;
                #impls
            };
        };
        self.impls.push(self.traced("id", &id.name, "form", &code));
    }

    fn id_impls(
        &self,
        at: IdIx,
        id: &Id,
        to_value: &TokenStream,
        convert: &TokenStream,
    ) -> TokenStream {
        let (ty, text, index) = (self.id_type(at), &id.name.text, at.0);
        let scoped = id
            .scoped
            .then(|| quote!(impl rt::ScopeId<Cache> for #ty {}));
        quote! {
            impl rt::Id<Cache> for #ty {
                const NAME: &'static str = #text;
                const INDEX: IdIx = IdIx(#index);
                #[inline]
                fn to_value(&self) -> IdValue<'_> { #to_value }
                fn from_value(value: &IdValue<'_>) -> Result<Self, Error> { #convert(#text, value) }
            }
            #scoped
        }
    }
}

fn id_doc(id: &Id) -> TokenStream {
    doc(&format!("The id `{}`.", id.name.text))
}

fn form(form: Form) -> (TokenStream, TokenStream) {
    match form {
        Form::Uuid => (quote!(uuid), quote!(__cache_runtime::Uuid)),
        Form::String => (quote!(string), quote!(::std::string::String)),
        Form::Int => (quote!(int), quote!(i64)),
        Form::Bool => (quote!(bool), quote!(bool)),
        Form::Date => (quote!(date), quote!(__cache_runtime::Date)),
    }
}
