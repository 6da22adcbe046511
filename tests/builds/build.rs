//! Turns each page that has Rust into a module. `tests/manual/main.rs` gives the rules.

#[path = "tests/manual/page.rs"]
mod page;

use std::fmt::Write as _;
use std::fs;
use std::path::PathBuf;

use page::{CONTEXT, Page, checkout, pages};
use quote::ToTokens;

/// Its programs need a folder and a server of their own, which `tutorial.rs` gives them.
const TUTORIAL: &str = "tutorial";

fn main() {
    let out = PathBuf::from(std::env::var_os("OUT_DIR").unwrap());
    for folder in ["docs", CONTEXT].map(|folder| checkout().join(folder)) {
        println!("cargo::rerun-if-changed={}", folder.display());
    }
    let (mut modules, mut names) = (String::new(), Vec::new());
    for page in pages() {
        let path = checkout().join(&page.path);
        println!("cargo::rerun-if-changed={}", path.display());
        if page.rust().is_empty() {
            continue;
        }
        let name = page.name();
        let folder = out.join(&name);
        fs::create_dir_all(&folder).unwrap();
        // `schema!` finds `cache.toml` beside the file that calls it.
        fs::write(folder.join("cache.toml"), rooted(&page, &page.schema())).unwrap();
        fs::write(folder.join("page.rs"), code(&page)).unwrap();
        writeln!(
            modules,
            "#[path = {:?}] mod {name};",
            folder.join("page.rs")
        )
        .unwrap();
        names.push(name);
    }
    writeln!(modules, "pub const COMPILED: &[&str] = &{names:?};").unwrap();
    fs::write(out.join("pages.rs"), modules).unwrap();
}

/// A page is written as a crate of its own.
fn rooted(page: &Page, text: &str) -> String {
    text.replace("crate::", &format!("crate::pages::{}::", page.name()))
}

/// Each block keeps its lines, so an error's line number is the page's.
fn code(page: &Page) -> String {
    let context = page.context("rs").unwrap_or_default();
    let given = given(&context);
    let (mut code, mut mains) = (String::new(), Vec::new());
    for mut block in page.rust() {
        let (open, close) = match syn::parse_file(&block.text) {
            Ok(file) => {
                if function(&file, "main").is_some() {
                    let renamed = format!("fn main_{}(", block.line);
                    block.text = block.text.replace("fn main(", &renamed);
                    mains.push(block.line);
                }
                (String::new(), "")
            }
            Err(_) => (
                format!(
                    "#[allow(unused_variables, clippy::too_many_arguments)] \
                     async fn line_{}({given}) -> Result<(), cache_runtime::BoxError> {{",
                    block.line
                ),
                "Ok(()) }",
            ),
        };
        code += &"\n".repeat(block.line - 1 - code.matches('\n').count());
        writeln!(code, "{open}\n{}{close}", rooted(page, &block.text)).unwrap();
    }
    for line in mains {
        let call = format!("main_{line}().unwrap()");
        let body = match page.name() == TUTORIAL {
            true => format!("crate::tutorial::program({line}, || {call})"),
            false => call,
        };
        writeln!(code, "#[test] fn runs_main_{line}() {{ {body} }}").unwrap();
    }
    if !page.schema().is_empty() && !code.contains("schema!(") {
        code += "mod cache { cache_runtime::schema!(\"cache.toml\"); }\n";
    }
    if !context.is_empty() {
        code += "#[allow(unused_variables, clippy::too_many_arguments)] mod context {\n";
        code += &context;
        code += "}\nuse context::*;\n";
    }
    code
}

/// The parameters of the context's function `given`.
fn given(context: &str) -> String {
    let file = syn::parse_file(context).expect("a file in context/ is not Rust");
    let inputs = function(&file, "given").map(|given| given.sig.inputs.to_token_stream());
    inputs.unwrap_or_default().to_string()
}

fn function<'a>(file: &'a syn::File, name: &str) -> Option<&'a syn::ItemFn> {
    file.items.iter().find_map(|item| match item {
        syn::Item::Fn(function) if function.sig.ident == name => Some(function),
        _ => None,
    })
}
