//! Files as people save them.

mod common;

use std::io::ErrorKind;

use cache_schema::plumbing::{Code, Source, check};
use common::{one_key, rendered};

fn read(bytes: &[u8]) -> Source {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Source::read(file.path(), "cache.toml").unwrap()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn line_ends_marks_and_utf16_read_as_the_clean_file() {
    let clean = one_key("type = 'u8'\ndoc = '''Zwölf 🦀\nlines'''");
    let windows = clean.replace('\n', "\r\n");
    for text in [
        &clean,
        &windows,
        &clean.replace('\n', "\r"),
        &format!("\u{FEFF}{clean}"),
        &format!("\u{FEFF}{windows}"),
    ] {
        for bytes in [
            text.clone().into_bytes(),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
        ] {
            let source = read(&bytes);
            assert_eq!(source.text(), clean);
            assert_eq!(
                check(&source).schema().unwrap().keys[0].doc.as_deref(),
                Some("Zwölf 🦀\nlines")
            );
        }
    }
}

#[test]
fn another_encoding_is_named_with_its_line() {
    let printed = rendered(&read(b"# one\r\n# caf\xE9\r\n"));
    assert!(
        printed.starts_with("error[syntax]: this is not valid UTF-8"),
        "{printed}"
    );
    assert!(printed.contains("cache.toml:2:6"), "{printed}");

    let utf32: Vec<_> = "\u{FEFF}# a"
        .chars()
        .flat_map(|c| u32::from(c).to_le_bytes())
        .collect();
    assert!(rendered(&read(&utf32)).contains("UTF-32"));

    let cut_short = &utf16("\u{FEFF}\n# a", u16::to_le_bytes)[..9];
    let printed = rendered(&read(cut_short));
    assert!(
        printed.contains("not valid UTF-16") && printed.contains("cache.toml:2:3"),
        "{printed}"
    );
}

#[test]
fn a_file_over_4_mib_is_a_limit_error() {
    assert!(check(&read(&vec![b'#'; 4 << 20])).schema().is_some());
    let source = read(&vec![b'#'; (4 << 20) + 1]);
    assert_eq!(check(&source).diagnostics()[0].code(), Code::Limit);
    assert!(rendered(&source).contains("--> cache.toml:1:1"));
}

#[test]
fn a_missing_file_names_the_path_tried() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cache.toml");
    let error = Source::read(&path, "cache.toml").unwrap_err();
    assert_eq!((error.path(), error.kind()), (&*path, ErrorKind::NotFound));
    assert!(
        error
            .to_string()
            .starts_with(&format!("cannot read {}: ", path.display()))
    );
}

#[test]
fn what_pasting_leaves_behind_is_named() {
    for (text, cause) in [
        ("namespace =\u{A0}'a'", "invisible character U+00A0"),
        ("namespace\u{A0}= 'a'", "invisible character U+00A0"),
        ("namespace = 'a'\u{200B}", "invisible character U+200B"),
        (
            "# joined\n\u{FEFF}namespace = 'a'",
            "invisible character U+FEFF",
        ),
        ("namespace = “a”", "typographic quote"),
        ("```toml\nnamespace = 'a'\n```", "Markdown fence"),
        ("tenant = 'ｏｒｇ'\nids.org = 'int'", "did you mean `org`?"),
        ("", "the file is empty"),
        ("\u{FEFF} \r\n", "the file is empty"),
    ] {
        let printed = rendered(&read(text.as_bytes()));
        assert!(printed.contains(cause), "{text:?}: {printed}");
    }
    let elsewhere = rendered(&read("namespace = a # “\u{A0}”".as_bytes()));
    assert!(elsewhere.contains("must be quoted"), "{elsewhere}");
}
