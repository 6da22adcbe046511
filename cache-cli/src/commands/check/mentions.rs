//! Finds the structs that one Rust file builds outside its tests. It goes by name, not by type.

use std::mem;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Expr, Meta, Token};

const TEST_ATTRIBUTES: [&str; 4] = ["test", "bench", "rstest", "test_case"];

#[derive(Default)]
pub struct Mentions {
    pub built: Vec<String>,
    pub aliases: Vec<Alias>,
    /// Where the files of its `#[cfg(test)] mod name;` items may be, and their folders.
    pub test_modules: Vec<PathBuf>,
    /// The folder of the file itself, and that of the current module's children.
    folder: PathBuf,
    children: PathBuf,
    /// What `Self` stands for.
    own_type: Option<String>,
    /// Whether the innermost item, statement or expression has an attribute that marks a test.
    in_test: bool,
}

/// From `use … as` or `type`.
pub struct Alias {
    pub name: String,
    pub of: String,
}

impl Mentions {
    pub fn of(file: &syn::File, path: &Path) -> Self {
        let folder = path.with_file_name("");
        let is_root = ["mod.rs", "lib.rs", "main.rs"]
            .iter()
            .any(|name| path.ends_with(name));
        let children = if is_root {
            folder.clone()
        } else {
            path.with_extension("")
        };
        let mut found = Self {
            folder,
            children,
            ..Self::default()
        };
        found.unless_test(|found| found.visit_file(file));
        found
    }

    /// Forgets what `visit` finds if it meets a test attribute. That spares a match on every kind
    /// of node for its attributes.
    fn unless_test(&mut self, visit: impl FnOnce(&mut Self)) {
        let (built, aliases) = (self.built.len(), self.aliases.len());
        let outer = mem::take(&mut self.in_test);
        visit(self);
        if mem::replace(&mut self.in_test, outer) {
            self.built.truncate(built);
            self.aliases.truncate(aliases);
        }
    }

    fn build(&mut self, path: &syn::Path) {
        let mut names = path
            .segments
            .iter()
            .rev()
            .map(|segment| segment.ident.to_string());
        match (names.next(), names.next()) {
            // A variant of an enum, such as `Audit::MemberAdded`, is not the event.
            (_, Some(parent)) if is_type(&parent) => {}
            (Some(name), _) if name == "Self" => self.built.extend(self.own_type.clone()),
            (name, _) => self.built.extend(name.filter(|name| is_type(name))),
        }
    }

    /// A macro's input: as Rust where it is that, and token by token where it is not.
    fn tokens(&mut self, tokens: TokenStream) {
        if let Ok(list) = Punctuated::<Expr, Token![,]>::parse_terminated.parse2(tokens.clone()) {
            return list.iter().for_each(|expr| self.visit_expr(expr));
        }
        if let Ok(block) = syn::Block::parse_within.parse2(tokens.clone()) {
            return block.iter().for_each(|stmt| self.visit_stmt(stmt));
        }
        let tokens: Vec<_> = tokens.into_iter().collect();
        let mut rest = &tokens[..];
        while let [token, after @ ..] = rest {
            rest = after;
            match token {
                TokenTree::Group(group) => self.tokens(group.stream()),
                TokenTree::Ident(name) if is_type(&name.to_string()) => {
                    let (fields, next) = match after {
                        [TokenTree::Group(fields), next @ ..] => (Some(fields.delimiter()), next),
                        _ => (None, after),
                    };
                    match next {
                        // The name of a type, and then of its variant or function.
                        [TokenTree::Punct(colon), _, _, more @ ..]
                            if fields.is_none()
                                && colon.as_char() == ':'
                                && colon.spacing() == Spacing::Joint =>
                        {
                            rest = match more {
                                [TokenTree::Group(_), next @ ..] if ends_pattern(next) => next,
                                _ => more,
                            };
                        }
                        _ if ends_pattern(next) => rest = next,
                        _ if fields == Some(Delimiter::Parenthesis) => {}
                        _ => self.built.push(name.to_string()),
                    }
                }
                _ => {}
            }
        }
    }
}

impl Visit<'_> for Mentions {
    fn visit_attribute(&mut self, attribute: &syn::Attribute) {
        self.in_test |= marks_test(attribute);
    }

    fn visit_item(&mut self, item: &syn::Item) {
        self.unless_test(|found| visit::visit_item(found, item));
    }

    fn visit_impl_item(&mut self, item: &syn::ImplItem) {
        self.unless_test(|found| visit::visit_impl_item(found, item));
    }

    fn visit_trait_item(&mut self, item: &syn::TraitItem) {
        self.unless_test(|found| visit::visit_trait_item(found, item));
    }

    fn visit_stmt(&mut self, stmt: &syn::Stmt) {
        self.unless_test(|found| visit::visit_stmt(found, stmt));
    }

    fn visit_arm(&mut self, arm: &syn::Arm) {
        self.unless_test(|found| visit::visit_arm(found, arm));
    }

    fn visit_field_value(&mut self, field: &syn::FieldValue) {
        self.unless_test(|found| visit::visit_field_value(found, field));
    }

    fn visit_expr(&mut self, expr: &Expr) {
        self.unless_test(|found| {
            match expr {
                Expr::Struct(literal) => found.build(&literal.path),
                Expr::Path(unit) => found.build(&unit.path),
                _ => {}
            }
            visit::visit_expr(found, expr);
        });
    }

    fn visit_fn_arg(&mut self, _: &syn::FnArg) {}

    fn visit_pat(&mut self, pattern: &syn::Pat) {
        if let syn::Pat::Guard(pattern) = pattern {
            self.visit_expr(&pattern.guard);
        }
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        let is_comma =
            |token: &TokenTree| matches!(token, TokenTree::Punct(mark) if mark.as_char() == ',');
        // All but the first argument of `matches!` and its kin is a pattern.
        let takes_pattern = last_name(&call.path).ends_with("matches");
        let tokens = call.tokens.clone().into_iter();
        self.tokens(
            tokens
                .take_while(|token| !(takes_pattern && is_comma(token)))
                .collect(),
        );
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        let outer = mem::replace(&mut self.own_type, type_name(&item.self_ty));
        visit::visit_item_impl(self, item);
        self.own_type = outer;
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        let inner = self.children.join(item.ident.to_string());
        if item.attrs.iter().any(marks_test) {
            let moved = item.attrs.iter().find_map(path_attribute);
            self.test_modules
                .extend(moved.map(|path| self.folder.join(path)));
            self.test_modules
                .extend([inner.with_extension("rs"), inner]);
            return;
        }
        let outer = mem::replace(&mut self.children, inner);
        visit::visit_item_mod(self, item);
        self.children = outer;
    }

    fn visit_use_rename(&mut self, import: &syn::UseRename) {
        self.aliases.push(Alias {
            name: import.rename.to_string(),
            of: import.ident.to_string(),
        });
    }

    fn visit_item_type(&mut self, item: &syn::ItemType) {
        self.aliases.extend(type_name(&item.ty).map(|of| Alias {
            name: item.ident.to_string(),
            of,
        }));
        visit::visit_item_type(self, item);
    }
}

fn marks_test(attribute: &syn::Attribute) -> bool {
    match &*last_name(attribute.path()) {
        "cfg" => attribute
            .parse_args()
            .is_ok_and(|condition| needs_test(&condition)),
        name => TEST_ATTRIBUTES.contains(&name),
    }
}

/// Whether a `cfg` condition is false in every build but a test's.
fn needs_test(condition: &Meta) -> bool {
    let Meta::List(list) = condition else {
        return condition.path().is_ident("test");
    };
    let parts = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
    parts.is_ok_and(|parts| match &*last_name(&list.path) {
        "all" => parts.iter().any(needs_test),
        "any" => parts.iter().all(needs_test),
        _ => false,
    })
}

fn path_attribute(attribute: &syn::Attribute) -> Option<String> {
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(syn::ExprLit {
            lit: syn::Lit::Str(path),
            ..
        }) if attribute.path().is_ident("path") => Some(path.value()),
        _ => None,
    }
}

/// Whether these tokens start with `=>`, `=`, `|` or `if`.
fn ends_pattern(next: &[TokenTree]) -> bool {
    match next.first() {
        Some(TokenTree::Punct(mark)) => matches!(mark.as_char(), '=' | '|'),
        Some(TokenTree::Ident(word)) => word == "if",
        _ => false,
    }
}

fn type_name(ty: &syn::Type) -> Option<String> {
    match ty {
        syn::Type::Path(ty) => Some(last_name(&ty.path)),
        _ => None,
    }
}

fn last_name(path: &syn::Path) -> String {
    path.segments
        .last()
        .map(|segment| segment.ident.to_string())
        .unwrap_or_default()
}

fn is_type(name: &str) -> bool {
    name.starts_with(char::is_uppercase)
}
