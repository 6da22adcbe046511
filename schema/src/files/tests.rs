use std::fs;

use tempfile::TempDir;

use super::*;
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;

/// A check of `db/cache.toml` that is under way.
struct Run {
    _folder: TempDir,
    files: Files,
    report: Report,
}

impl Run {
    fn of(schema: &str, others: &[(&str, &[u8])]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, bytes) in [("cache.toml", schema.as_bytes())].iter().chain(others) {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
        let schema = Source::read(&folder.path().join("cache.toml"), "db/cache.toml").unwrap();
        Run {
            files: Files::new(&schema),
            report: Report::default(),
            _folder: folder,
        }
    }

    fn load(&mut self, name: &str) -> Field<Source> {
        self.files.load(&named(name), &mut self.report)
    }

    fn finish(self) -> Vec<Diagnostic> {
        self.report.finish(self.files.all())
    }
}

fn named(name: &str) -> Ref {
    At {
        value: name.to_owned(),
        span: FileIx::SCHEMA.span(0..1),
    }
}

#[test]
fn a_further_file_is_decoded_like_the_schema_and_read_once() {
    let utf16 = "\u{FEFF}select\r\né"
        .encode_utf16()
        .flat_map(u16::to_le_bytes);
    let mut run = Run::of("a = 1", &[("sql/a.sql", &Vec::from_iter(utf16))]);
    for _ in 0..2 {
        assert_eq!(run.load("sql/a.sql").value().unwrap().text(), "select\né");
    }
    let names = Vec::from_iter(run.files.all().iter().map(Source::shown_as));
    assert_eq!(names, ["db/cache.toml", "db/sql/a.sql"]);
    assert!(run.finish().is_empty());
}

#[test]
fn an_absent_file_is_an_error_only_where_it_is_required() {
    let mut run = Run::of("a = 1", &[]);
    assert!(run.load("optional.toml").is_absent());
    assert!(
        run.files
            .require(&named("a.sql"), &mut run.report)
            .is_none()
    );
    assert_eq!(run.files.all().len(), 1);
    let found = run.finish();
    let messages = Vec::from_iter(found.iter().map(Diagnostic::message));
    assert_eq!(messages, ["there is no file `a.sql`"]);

    // The working folder has this file, and must not be searched.
    let mut in_memory = Files::new(&Source::new("cache.toml", ""));
    let loaded = in_memory.load(&named("Cargo.toml"), &mut Report::default());
    assert!(loaded.is_absent());
}

#[test]
fn a_bad_path_is_reported_where_it_is_written() {
    for (name, message) in [
        ("", "`` is not a relative path"),
        ("/a.sql", "`/a.sql` is not a relative path"),
        ("a\nb", "`a\\nb` is not a relative path"),
        ("sql", "cannot read `sql`: it is not a file"),
    ] {
        let mut run = Run::of("a = 1", &[("sql/a.sql", b"")]);
        assert!(run.load(name).is_broken());
        let found = run.finish();
        let found = Vec::from_iter(found.iter().map(|one| (one.file(), one.message())));
        assert_eq!(found, [("db/cache.toml", message)]);
    }
}

#[test]
fn a_bad_size_or_encoding_is_reported_once_in_that_file() {
    let large = vec![b' '; limits::FILE_BYTES + 1];
    let mut run = Run::of("a = 1", &[("latin", b"a\nb\xE9"), ("large", &large)]);
    for name in ["latin", "large", "latin"] {
        assert!(run.load(name).is_broken());
    }
    let found = run.finish();
    let places = found
        .iter()
        .map(|one| (one.code(), one.file(), one.line(), one.column()));
    assert_eq!(
        Vec::from_iter(places),
        [
            (Code::Syntax, "db/latin", 2, 2),
            (Code::Limit, "db/large", 1, 1)
        ]
    );
    assert!(found[1].render().contains("--> db/large:1:1\n"));
}

#[test]
fn each_label_is_drawn_under_the_name_of_its_own_file() {
    let long = format!("{}wide{}", " ".repeat(3000), " ".repeat(3000));
    let others = [
        ("a.sql", &b"select\n  nme from t"[..]),
        ("long", long.as_bytes()),
    ];
    let mut run = Run::of("\n\nkey = 'a.sql'", &others);
    let [query, long] = ["a.sql", "long"].map(|name| run.load(name).value().unwrap().clone());
    run.report
        .invalid(query.span(9..12), "no such column", "rename it")
        .see(FileIx::SCHEMA.span(2..5), "the key")
        .see(query.span(18..19), "its table")
        .see(long.span(3000..3004), "far along");
    let found = &run.finish()[0];
    let labels = found.labels().iter();
    let labels = labels.map(|label| label.place().to_string());
    assert_eq!(
        Vec::from_iter(labels),
        ["db/cache.toml:3:1", "db/a.sql:2:12", "db/long:1:3001"]
    );
    let printed = found.render();
    let mut rest = &*printed;
    for part in [
        "--> db/a.sql:2:3\n",
        "  nme from t",
        "- its table",
        "db/cache.toml:3:1\n",
        "--- the key",
        "db/long:1:3001\n",
        "---- far along",
    ] {
        let split = rest.split_once(part);
        rest = split.unwrap_or_else(|| panic!("{part} in\n{printed}")).1;
    }
}

/// The value of the schema's one string, and a function that gives the text behind a range of it.
fn string(written: &str) -> (String, impl Fn(Range<usize>) -> String + use<>) {
    let files = Files::new(&Source::new("cache.toml", &format!("\r\na = {written}")));
    let root = toml::de::DeTable::parse(files.schema().text()).unwrap();
    let value = root.get_ref().values().next().unwrap();
    let span = FileIx::SCHEMA.span(value.span());
    let value = value.get_ref().as_str().unwrap().to_owned();
    drop(root);
    let text_at = move |range| {
        let span = files.span_in_string(span, range);
        files.schema().text()[span.start..span.end].to_owned()
    };
    (value, text_at)
}

#[test]
fn a_range_of_a_value_is_found_past_every_kind_of_escape_and_line_end() {
    let escapes = r#"\n\t\"\\\e\xE9\u20AC\U0001F980é"#;
    for written in [
        format!("\"{escapes}word \""),
        format!("\"\"\"\r\n{escapes}\r\n\"\" \\ \r\n\r\n\t word\\\n  \"\"\"\"\""),
        // What is left of this after the file's line ends are changed is itself a CRLF.
        "\"\"\"\r\r\na\r\r\nword\"\"\"".to_owned(),
        r"'\u20AC\word'".to_owned(),
        "'''\n\n\\\r\n''word'''''".to_owned(),
    ] {
        let (value, text_at) = string(&written);
        let at = value.find("word").unwrap();
        assert_eq!(text_at(at..at + 4), "word", "{written:?}");
    }
}

#[test]
fn an_escape_is_taken_whole_and_a_range_stays_inside_the_quotes() {
    let (value, text_at) = string(r#""a\u20ACb""#);
    assert_eq!(value, "a€b");
    assert_eq!(text_at(2..3), r"\u20AC");
    assert_eq!(text_at(0..99), r"a\u20ACb");
    for empty in [1..1, 5..5, 98..99] {
        assert_eq!(text_at(empty), "");
    }
    assert_eq!(strings::written_at("'ab'", 1..1), 2..2);
    assert_eq!(strings::written_at("'ab'", 2..2), 3..3);
    assert_eq!(strings::written_at("''", 0..1), 1..1);
}
