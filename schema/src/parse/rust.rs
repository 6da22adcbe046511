//! Readers of the Rust in a schema: types and attributes.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::parse::{Parse, ParseStream};
use syn::{Expr, Meta};

use super::values::{self, Value};
use crate::diagnostic::Code;
use crate::limits;
use crate::report::{Report, shown};

/// A type that syn accepts.
#[derive(Debug, Clone)]
pub(crate) struct Type {
    pub text: String,
    tokens: Vec<String>,
}

impl Type {
    /// Its spelling without regard to whitespace. `TokenStream`'s own `Display` will not do: it
    /// differs between a proc macro and a build script, and between compilers.
    pub fn canonical(&self) -> String {
        self.tokens.join(" ")
    }

    /// The first segment of each path in it: the names that the generated module could shadow.
    pub fn bare_names(&self) -> impl Iterator<Item = &str> {
        self.tokens.iter().enumerate().filter_map(|(at, token)| {
            let follows_path = matches!(&self.tokens[..at], [.., a, b] if a == ":" && b == ":");
            let is_binding = self.tokens.get(at + 1).is_some_and(|next| next == "=");
            (is_word(token) && !follows_path && !is_binding).then_some(token.as_str())
        })
    }

    /// `T`, if this is `Option<T>`.
    fn inside_option(&self) -> Option<Type> {
        let uncommented = match self.text.contains('/') {
            true => self.text.parse::<TokenStream>().ok()?.to_string(),
            false => self.text.clone(),
        };
        let (path, rest) = uncommented.split_once('<')?;
        let path: String = path.split_whitespace().collect();
        if !matches!(
            path.trim_matches(':'),
            "Option" | "std::option::Option" | "core::option::Option"
        ) {
            return None;
        }
        let inner = rest
            .strip_suffix('>')?
            .trim()
            .trim_end_matches(',')
            .trim_end();
        let tokens = parse_as::<syn::Type>(inner).ok()?;
        Some(Type {
            text: inner.to_owned(),
            tokens,
        })
    }
}

pub(super) fn ty(value: Value<'_>, report: &mut Report) -> Option<Type> {
    let fix = "write it as in Rust, such as `Option<crate::Member>`";
    let (text, tokens) = read::<syn::Type>(value, "type", fix, report)?;
    Some(Type { text, tokens })
}

/// The type that a field is looked up by: an item whose field is `None` is just left out.
pub(super) fn lookup_type(value: Value<'_>, report: &mut Report) -> Option<Type> {
    ty(value, report).map(|ty| ty.inside_option().unwrap_or(ty))
}

pub(super) fn attribute(value: Value<'_>, report: &mut Report) -> Option<String> {
    let fix = "write what goes between `#[` and `]`, such as `derive(sqlx::Type)`";
    read::<Attribute>(value, "attribute", fix, report).map(|(text, _)| text)
}

/// After `=`, syn takes any expression, and prettyplease panics on some. rustc takes only these.
struct Attribute;

impl Parse for Attribute {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        match input.parse()? {
            Meta::NameValue(pair) => match pair.value {
                Expr::Lit(_) | Expr::Macro(_) => Ok(Self),
                _ => Err(input.error("expected a literal")),
            },
            Meta::Path(_) | Meta::List(_) => Ok(Self),
        }
    }
}

fn read<T: Parse>(
    value: Value<'_>,
    what: &str,
    fix: &str,
    report: &mut Report,
) -> Option<(String, Vec<String>)> {
    let text = values::text(value, report)?.trim().to_owned();
    let shorten = if what == "type" {
        "give it an alias in Rust, and name that"
    } else {
        "split it in two"
    };
    match parse_as::<T>(&text) {
        Ok(tokens) => return Some((text, tokens)),
        Err(BadRust::Malformed) => report.invalid(
            value.span,
            format!("`{}` is not a Rust {what}", shown(&text)),
            fix,
        ),
        Err(BadRust::TooLong) => {
            let message = format!("this {what} is longer than {} bytes", limits::RUST_BYTES);
            report.add(Code::Limit, value.span, message, shorten)
        }
        Err(BadRust::TooDeep) => {
            let message = format!(
                "this {what} has more than {} brackets, operators and keywords",
                limits::RUST_NESTING
            );
            report.add(Code::Limit, value.span, message, shorten)
        }
    };
    None
}

enum BadRust {
    Malformed,
    TooLong,
    TooDeep,
}

/// The tokens of `text`, if it parses as a `T`.
fn parse_as<T: Parse>(text: &str) -> Result<Vec<String>, BadRust> {
    if text.len() > limits::RUST_BYTES {
        return Err(BadRust::TooLong);
    }
    let stream: TokenStream = text.parse().map_err(|_| BadRust::Malformed)?;
    let tokens = flatten(stream.clone());
    if nesting(&tokens) > limits::RUST_NESTING {
        return Err(BadRust::TooDeep);
    }
    syn::parse2::<T>(stream).map_err(|_| BadRust::Malformed)?;
    Ok(tokens)
}

fn flatten(stream: TokenStream) -> Vec<String> {
    let mut tokens = Vec::new();
    let mut open = vec![(stream.into_iter(), None)];
    while let Some((rest, closer)) = open.last_mut() {
        match rest.next() {
            Some(TokenTree::Group(group)) => {
                let (opener, closer) = match group.delimiter() {
                    Delimiter::Bracket => ("[", "]"),
                    Delimiter::Brace => ("{", "}"),
                    Delimiter::Parenthesis | Delimiter::None => ("(", ")"),
                };
                tokens.push(opener.to_owned());
                open.push((group.stream().into_iter(), Some(closer)));
            }
            Some(token) => tokens.push(token.to_string()),
            None => {
                tokens.extend(closer.map(str::to_owned));
                open.pop();
            }
        }
    }
    tokens
}

/// An upper bound on how deep syn recurses: one for each token that can open a level. A keyword
/// shows as a word with another right after it.
fn nesting(tokens: &[String]) -> usize {
    let operators = tokens
        .iter()
        .filter(|token| !is_word(token) && !":,>)]}".contains(token.as_str()));
    let keywords = tokens
        .windows(2)
        .filter(|pair| is_word(&pair[0]) && is_word(&pair[1]));
    // A `>` that closes nothing is a comparison, as in `return ::a > return ::b > …`.
    let count = |wanted: &str| tokens.iter().filter(|token| *token == wanted).count();
    operators.count() + keywords.count() + count(">").saturating_sub(count("<"))
}

fn is_word(token: &str) -> bool {
    token.starts_with(|c: char| c.is_alphanumeric() || c == '_')
}
