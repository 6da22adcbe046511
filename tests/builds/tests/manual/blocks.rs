//! What is between the fences.

use cache_schema::plumbing::{Source, check};
use toml::de::DeTable;

use crate::page::{Block, CONTEXT, Page, checkout, pages};

/// Labels of blocks that no test here reads.
const UNREAD: [&str; 6] = ["console", "rust uncompiled", "sh", "sql", "text", "yaml"];

/// Fails with every complaint that `check` has about any block.
#[track_caller]
fn each_block(check: impl Fn(&Page, &Block) -> Result<(), String>) {
    let mut complaints = Vec::new();
    for page in pages() {
        for block in page.blocks() {
            if let Err(why) = check(&page, &block) {
                complaints.push(format!("{}:{}: {why}", page.path.display(), block.line));
            }
        }
    }
    assert!(complaints.is_empty(), "\n{}", complaints.join("\n"));
}

/// The errors and warnings, as they are printed.
fn diagnostics(schema: &str) -> Vec<String> {
    let source = Source::new("cache.toml", schema);
    let checked = check(&source);
    let found = checked.diagnostics().iter();
    found.map(|found| found.render()).collect()
}

#[test]
fn every_page_with_rust_was_compiled() {
    let pages = pages().into_iter().filter(|page| !page.rust().is_empty());
    let names: Vec<_> = pages.map(|page| page.name()).collect();
    assert!(names.iter().any(|name| name == "readme"), "{names:?}");
    assert_eq!(names, crate::pages::COMPILED, "touch build.rs");
}

#[test]
fn no_block_escapes_by_its_label() {
    each_block(|_, block| match block.label.as_str() {
        "rust" | "toml" | "json" => Ok(()),
        label if UNREAD.contains(&label) || block.fails_with().is_some() => Ok(()),
        label => Err(format!("{label:?} is not a known label")),
    });
}

#[test]
fn each_pages_schema_is_clean() {
    for page in pages() {
        let schema = page.schema();
        let mut lines = schema.lines().map(str::trim);
        // Comments alone would be warned of as an empty schema.
        if lines.any(|line| !line.is_empty() && !line.starts_with('#')) {
            let found = diagnostics(&schema).join("\n");
            assert!(found.is_empty(), "{}:\n{found}", page.path.display());
        }
    }
}

#[test]
fn a_schema_that_is_meant_to_fail_gives_the_error_shown() {
    each_block(|page, block| {
        let Some(code) = block.fails_with() else {
            return Ok(());
        };
        let found = diagnostics(&page.schema_until(block.line));
        let mut later = page.blocks().into_iter();
        let shown = later.find(|next| next.line > block.line && next.label == "text");
        match (&found[..], shown) {
            ([error], Some(shown))
                if error.starts_with(&format!("error[{code}]"))
                    && shown.text.trim() == error.trim() =>
            {
                Ok(())
            }
            _ => Err(format!("the schema gives:\n{}", found.join("\n"))),
        }
    });
}

#[test]
fn json_parses() {
    each_block(|_, block| match block.label.as_str() {
        "json" => serde_json::from_str::<serde_json::Value>(&block.text)
            .map(drop)
            .map_err(|error| error.to_string()),
        _ => Ok(()),
    });
}

#[test]
fn manifests_parse_and_ask_only_for_features_that_exist() {
    each_block(|_, block| {
        if !block.is_manifest() {
            return Ok(());
        }
        let manifest = DeTable::parse(&block.text).map_err(|error| error.to_string())?;
        let sections = manifest.get_ref().values();
        for (name, entry) in sections.filter_map(|it| it.get_ref().as_table()).flatten() {
            let ours = checkout().join(&**name.get_ref()).join("Cargo.toml");
            let asked = entry.get_ref().get("features");
            let asked = asked.and_then(|list| list.get_ref().as_array());
            let (Ok(ours), Some(asked)) = (std::fs::read_to_string(ours), asked) else {
                continue;
            };
            let ours = DeTable::parse(&ours).unwrap();
            let known = ours.get_ref().get("features");
            for feature in asked.iter().filter_map(|it| it.get_ref().as_str()) {
                let found = known.and_then(|known| known.get_ref().get(feature));
                found.ok_or_else(|| format!("{name} has no feature {feature}"))?;
            }
        }
        Ok(())
    });
}

#[test]
fn a_path_into_the_checkout_leads_to_the_crate_that_it_is_for() {
    each_block(|_, block| {
        for line in block.text.lines().filter(|_| block.is_manifest()) {
            let Some((before, rest)) = line.split_once("\"../cachegraph/") else {
                continue;
            };
            let (name, folder) = (before.split(' ').next(), rest.split('"').next());
            let manifest = checkout().join(folder.unwrap()).join("Cargo.toml");
            let manifest = std::fs::read_to_string(manifest).unwrap_or_default();
            if !manifest.contains(&format!("[package]\nname = \"{}\"", name.unwrap())) {
                return Err(format!("no such crate: {line}"));
            }
        }
        Ok(())
    });
}

#[test]
fn every_context_has_a_page() {
    let names: Vec<_> = pages().iter().map(Page::name).collect();
    for entry in std::fs::read_dir(checkout().join(CONTEXT)).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        assert!(names.contains(&name), "{}", path.display());
    }
}
