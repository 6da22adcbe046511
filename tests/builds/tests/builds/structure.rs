//! The tree, against `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};

use crate::project::{checkout, files_in, read};

/// The names in the first cell of each row of the table with this first heading.
fn rows(heading: &str) -> Vec<Vec<String>> {
    let page = read(checkout().join("docs/architecture.md"));
    let lines = page.lines();
    let table = lines.skip_while(|line| !line.starts_with(&format!("| {heading} |")));
    let cells = table.skip(2).map_while(|row| row.split('|').nth(1));
    let names = |cell: &str| {
        cell.split('`')
            .skip(1)
            .step_by(2)
            .map(str::to_owned)
            .collect()
    };
    cells.map(names).collect()
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    let words = code.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|word| !word.is_empty())
}

#[test]
fn each_folder_of_code_is_listed() {
    let files = files_in(checkout()).into_iter();
    let code = files.filter(|file| file.extension().is_some_and(|extension| extension == "rs"));
    let folders = code.map(|file| {
        let top = file.strip_prefix(checkout()).unwrap().iter().next();
        format!("{}/", top.unwrap().display())
    });
    let listed = rows("Folder").into_iter().flatten();
    assert_eq!(BTreeSet::from_iter(folders), listed.collect());
}

#[test]
fn the_runtimes_modules_depend_only_on_those_below() {
    let source = checkout().join("cache-runtime/src");
    let rows = rows("Module").into_iter().zip(0..);
    let mut depths: BTreeMap<String, usize> = rows
        .flat_map(|(modules, depth)| modules.into_iter().map(move |module| (module, depth)))
        .collect();
    let listed: BTreeSet<String> = depths.keys().cloned().collect();
    // What the root exports is as deep as its module.
    for export in read(source.join("lib.rs")).split("\npub use ").skip(1) {
        let mut path = words(export.split(';').next().unwrap());
        if let Some(&depth) = depths.get(path.next().unwrap()) {
            let types = path.filter(|word| word.starts_with(char::is_uppercase));
            depths.extend(types.map(|name| (name.to_owned(), depth)));
        }
    }

    let (mut modules, mut uses) = (BTreeSet::new(), 0);
    for file in files_in(&source)
        .into_iter()
        .filter(|file| *file != source.join("lib.rs"))
    {
        let top = file.strip_prefix(&source).unwrap().with_extension("");
        let module = top.iter().next().unwrap().to_str().unwrap().to_owned();
        let own = *depths.get(&module).expect(&module);
        let text = read(&file);
        let code: String = text
            .lines()
            .flat_map(|line| line.split("//").next())
            .collect();
        for path in code.split("crate::").skip(1) {
            let names = match path.starts_with('{') {
                true => Vec::from_iter(words(path.split(';').next().unwrap())),
                false => Vec::from_iter(words(path).next()),
            };
            for (name, depth) in names
                .into_iter()
                .filter_map(|name| depths.get_key_value(name))
            {
                let is_own = *depth == own && (*name == module || !listed.contains(name));
                assert!(*depth > own || is_own, "{} uses {name}", file.display());
                uses += 1;
            }
        }
        modules.insert(module);
    }
    assert_eq!(modules, listed);
    assert!(uses > 100, "{uses}");
}
