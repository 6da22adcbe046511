//! Links within the checkout. Those to other sites are not followed.

use std::collections::HashSet;
use std::path::Path;

use pulldown_cmark::{Event, Tag, TagEnd};

use crate::page::{Page, checkout, pages};

/// The targets of links and images, with their lines.
fn links(page: &Page) -> impl Iterator<Item = (String, usize)> {
    page.events().filter_map(|(event, line)| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
            Some((dest_url.into_string(), line))
        }
        _ => None,
    })
}

/// The anchors that GitHub gives the headings.
fn anchors(page: &Page) -> HashSet<String> {
    let (mut anchors, mut heading) = (HashSet::new(), String::new());
    for (event, _) in page.events() {
        match event {
            Event::Start(Tag::Heading { .. }) => heading.clear(),
            Event::Text(text) | Event::Code(text) => heading.push_str(&text),
            Event::End(TagEnd::Heading(_)) => {
                let mut stem = heading.to_lowercase().replace(' ', "-");
                stem.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
                let (mut anchor, mut repeats) = (stem.clone(), 0);
                while !anchors.insert(anchor) {
                    repeats += 1;
                    anchor = format!("{stem}-{repeats}");
                }
            }
            _ => {}
        }
    }
    anchors
}

fn resolves(link: &str, from: &Page, pages: &[Page]) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match file {
        "" => from.path.clone(),
        _ => from.path.parent().unwrap().join(file),
    };
    let real = |path: &Path| checkout().join(path).canonicalize().ok();
    let Some(target) = real(&target) else {
        return false;
    };
    let mut pages = pages.iter();
    anchor.is_empty()
        || pages.any(|page| real(&page.path).unwrap() == target && anchors(page).contains(anchor))
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    let (pages, mut broken) = (pages(), Vec::new());
    for page in &pages {
        for (link, line) in links(page).filter(|(link, _)| !link.starts_with("https://")) {
            if !resolves(&link, page, &pages) {
                broken.push(format!("{}:{line}: {link}", page.path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "\n{}", broken.join("\n"));
}

#[test]
fn the_readme_lists_every_page_of_the_manual() {
    let pages = pages();
    let readme = pages.iter().find(|page| page.name() == "readme").unwrap();
    let rows = readme.text.lines().filter(|line| line.starts_with('|'));
    let table: String = rows.collect();
    let paths = pages.iter().map(|page| &page.path);
    let unlisted: Vec<_> = paths
        .filter_map(|path| path.strip_prefix("docs").ok())
        .filter(|file| !table.contains(&format!("](docs/{})", file.display())))
        .collect();
    assert!(unlisted.is_empty(), "{unlisted:?}");
}

#[test]
fn a_missing_file_or_heading_is_a_broken_link() {
    let page = Page {
        path: "README.md".into(),
        text: "# The `a_b` tier, again\n\n## Limits\n\n## Limits\n".into(),
    };
    let pages = [page];
    let resolves = |link| resolves(link, &pages[0], &pages);
    for link in ["#the-a_b-tier-again", "README.md#limits-1", "Cargo.toml"] {
        assert!(resolves(link), "{link}");
    }
    for link in [
        "#limits-2",
        "#Limits",
        "docs/absent.md",
        "Cargo.toml#limits",
    ] {
        assert!(!resolves(link), "{link}");
    }
}
