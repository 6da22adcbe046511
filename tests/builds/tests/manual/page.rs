//! The Markdown pages of the checkout, for both the build script and the tests.

use std::fs;
use std::path::PathBuf;

pub use cache_locate::checkout;
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

/// The folder of what the pages take for granted.
pub const CONTEXT: &str = "tests/builds/tests/manual/context";

pub struct Page {
    /// Relative to the checkout.
    pub path: PathBuf,
    pub text: String,
}

pub struct Block {
    /// What follows the opening fence. An indented block has nothing.
    pub label: String,
    /// The line of the opening fence, from 1.
    pub line: usize,
    pub text: String,
}

/// Every page at any depth, but for those in folders that are hidden or that tools fill.
pub fn pages() -> Vec<Page> {
    let mut files = cache_locate::files_in(checkout());
    files.retain(|file| file.extension().is_some_and(|extension| extension == "md"));
    let page = |file: &PathBuf| Page {
        text: fs::read_to_string(file).unwrap(),
        path: file.strip_prefix(checkout()).unwrap().to_owned(),
    };
    files.iter().map(page).collect()
}

impl Page {
    /// Names the page's module and its files in `context/`: `outbox` for `docs/outbox.md`.
    pub fn name(&self) -> String {
        let path = self.path.strip_prefix("docs").unwrap_or(&self.path);
        let name = path.with_extension("").to_string_lossy().to_lowercase();
        name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
    }

    /// What the page takes for granted, in `rs` or in `toml`.
    pub fn context(&self, extension: &str) -> Option<String> {
        let folder = checkout().join(CONTEXT);
        fs::read_to_string(folder.join(self.name()).with_extension(extension)).ok()
    }

    /// The page as GitHub reads it, with the line on which each part starts.
    pub fn events(&self) -> impl Iterator<Item = (Event<'_>, usize)> {
        let events = Parser::new_ext(&self.text, Options::ENABLE_TABLES).into_offset_iter();
        events.map(|(event, span)| (event, self.text[..span.start].matches('\n').count() + 1))
    }

    pub fn blocks(&self) -> Vec<Block> {
        let (mut blocks, mut open) = (Vec::new(), None);
        for (event, line) in self.events() {
            match (event, &mut open) {
                (Event::Start(Tag::CodeBlock(kind)), _) => {
                    let label = match kind {
                        CodeBlockKind::Fenced(label) => label.into_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                    let text = String::new();
                    open = Some(Block { label, line, text });
                }
                (Event::Text(text), Some(block)) => block.text.push_str(&text),
                (Event::End(TagEnd::CodeBlock), _) => blocks.extend(open.take()),
                _ => {}
            }
        }
        blocks
    }

    pub fn rust(&self) -> Vec<Block> {
        let blocks = self.blocks().into_iter();
        blocks.filter(|block| block.label == "rust").collect()
    }

    /// The context's schema, and then the page's blocks of schema that start by this line.
    pub fn schema_until(&self, line: usize) -> String {
        let blocks = self.blocks().into_iter();
        let blocks = blocks.filter(|block| block.is_schema() && block.line <= line);
        let parts = self.context("toml").into_iter();
        let parts: Vec<_> = parts.chain(blocks.map(|block| block.text)).collect();
        parts.join("\n")
    }

    pub fn schema(&self) -> String {
        self.schema_until(usize::MAX)
    }
}

impl Block {
    /// All TOML is schema unless it is a part of a `Cargo.toml`.
    pub fn is_schema(&self) -> bool {
        (self.label == "toml" && !self.is_manifest()) || self.fails_with().is_some()
    }

    pub fn is_manifest(&self) -> bool {
        let sections = ["[package", "[workspace", "[features", "[patch", "[profile"];
        let is_cargos = |line: &str| {
            sections.iter().any(|section| line.starts_with(section))
                || (line.starts_with('[') && line.contains("dependencies"))
        };
        self.label == "toml" && self.text.lines().any(is_cargos)
    }

    /// The code of the error that the page's schema has, up to the end of this block.
    pub fn fails_with(&self) -> Option<&str> {
        self.label.strip_prefix("toml fails=")
    }
}
