//! A schema in several files.

mod common;

use std::fs;

use cache_schema::plumbing::model::Schema;
use cache_schema::plumbing::{Checked, Source, check};
use common::{BOOKINGS, SAAS, key, one_key, rendered, schema};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        for (name, text) in files {
            folder.write(name, text);
        }
        folder
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    fn source(&self, name: &str) -> Source {
        Source::read(&self.0.path().join(name), name).unwrap()
    }

    fn check(&self) -> Checked {
        check(&self.source("cache.toml"))
    }

    #[track_caller]
    fn schema(&self) -> Schema {
        assert_eq!(rendered(&self.source("cache.toml")), "");
        self.check().schema().unwrap().clone()
    }

    fn files_read(&self) -> Vec<String> {
        let checked = self.check();
        let files = checked.files().all().iter();
        files.map(|file| file.shown_as().to_owned()).collect()
    }

    /// Each diagnostic as `file:line code: message`, followed by the places of its labels.
    fn findings(&self) -> Vec<String> {
        let checked = self.check();
        let each = checked.diagnostics().iter().map(|found| {
            let (file, line, code) = (found.file(), found.line(), found.code());
            let mut text = format!("{file}:{line} {code}: {}", found.message());
            for label in found.labels() {
                text += &format!(" ({})", label.place());
            }
            text
        });
        each.collect()
    }
}

fn fingerprints(schema: &Schema) -> (u64, Vec<u64>, &str) {
    let keys = schema.keys.iter().map(|key| key.fingerprint);
    (schema.fingerprint, keys.collect(), &schema.sql_plan)
}

#[test]
fn a_file_for_each_section_changes_no_fingerprint() {
    let board = cfg!(feature = "sql").then_some(include_str!("schemas/board.toml"));
    for text in [SAAS, BOOKINGS].into_iter().chain(board) {
        let (settings, sections) = text.split_once("\n[").unwrap();
        let folder = Folder::with(&[]);
        // Each file includes the one before it, so they are also read in the opposite order.
        let mut include = String::new();
        for (at, section) in sections.split("\n[").enumerate() {
            folder.write(
                &format!("parts/{at}.toml"),
                format!("{include}\n[{section}"),
            );
            include = format!("include = ['../parts/{at}.toml']");
        }
        folder.write(
            "cache.toml",
            format!("{settings}\n{}", include.replace("../", "")),
        );
        assert!(folder.files_read().len() > 4);
        assert_eq!(fingerprints(&folder.schema()), fingerprints(&schema(text)));
    }
}

#[test]
fn a_file_is_read_once_however_it_is_reached() {
    let folder = Folder::with(&[
        (
            "cache.toml",
            "include = ['a/a.toml', './b.toml', 'b.toml', 'cache.toml']\nnamespace = 'n'",
        ),
        ("a/a.toml", "include = ['../shared/k.toml', '../b.toml']"),
        (
            "b.toml",
            "include = ['shared/../shared/k.toml', 'a/a.toml']",
        ),
        (
            "shared/k.toml",
            &format!("include = ['../cache.toml']\n{}", one_key("type = 'u8'")),
        ),
    ]);
    let names = ["cache.toml", "a/a.toml", "b.toml", "shared/k.toml"];
    assert_eq!(folder.files_read(), names);
    let schema = folder.schema();
    let name = &key(&schema, "k").name;
    assert_eq!(
        (name.file.as_deref(), name.line),
        (Some("shared/k.toml"), 4)
    );
}

#[cfg(unix)]
#[test]
fn a_link_leads_to_the_same_file_and_keeps_its_place_in_a_name() {
    let folder = Folder::with(&[
        (
            "cache.toml",
            "include = ['link/a.toml', 'far/inner/a.toml']",
        ),
        ("far/inner/a.toml", "include = ['../k.toml']"),
        ("far/k.toml", &one_key("type = 'u8'")),
    ]);
    std::os::unix::fs::symlink("far/inner", folder.0.path().join("link")).unwrap();
    assert_eq!(folder.schema().keys.len(), 1);
    assert_eq!(
        folder.files_read(),
        ["cache.toml", "link/a.toml", "link/../k.toml"]
    );
}

#[test]
fn a_name_in_two_files_is_one_error_that_shows_both() {
    let declarations = [
        ("id", "ids.x = 'int'"),
        ("scope", "scopes.x = []"),
        ("tier", "tiers.x = '1h'"),
        (
            "key",
            "keys.x = { scope = 'all', tier = 't', type = 'u8', ttl_only = 'Fixed.' }",
        ),
        ("event", "events.x.invalidates = ['k']"),
        ("fan-out", "fan_outs.x = { from = [], to = 'org' }"),
        ("table", "tables.x = {}"),
        (
            "token",
            "tokens.x = { scope = 'all', type = 'u8', ttl = '1m' }",
        ),
    ];
    for (kind, declaration) in declarations {
        let main =
            "include = ['a.toml', 'b.toml']\nids.org = 'int'\nscopes.all = []\ntiers.t = '1h'
            keys.k = { scope = 'all', tier = 't', type = 'u8' }\nevents.e.invalidates = ['k']";
        let again = format!("\n{declaration}");
        let folder = Folder::with(&[
            ("cache.toml", main),
            ("a.toml", declaration),
            ("b.toml", &again),
        ]);
        let column = declaration.find('.').unwrap() + 2;
        let error =
            format!("b.toml:2 name-clash: {kind} `x` is declared twice (a.toml:1:{column})");
        assert_eq!(folder.findings(), [error]);
    }
}

#[test]
fn the_checks_cross_files_and_name_the_right_one() {
    let folder = Folder::with(&[
        (
            "cache.toml",
            "include = ['a/keys.toml', 'empty.toml']\nids.userId = 'int'\nscopes.all = []\ntiers.t = '1h'",
        ),
        (
            "a/keys.toml",
            "ids.user_id = 'int'\nkeys.k = { scope = 'all', tier = 't', type = 'u8' }",
        ),
        ("empty.toml", ""),
    ]);
    assert_eq!(
        folder.findings(),
        [
            "a/keys.toml:1 name-clash: id `userId` and id `user_id` are both `user_id` in Rust (cache.toml:2:5)",
            "a/keys.toml:2 orphan-key: no event invalidates key `k`",
            "empty.toml:1 unused: the file is empty",
        ]
    );
}

#[test]
fn a_file_that_is_lost_is_the_only_error() {
    for (include, error, fix) in [
        (
            "['no.toml']",
            "cache.toml:1 invalid-value: there is no file `no.toml`",
            "create it",
        ),
        (
            "['a/*.toml']",
            "cache.toml:1 invalid-value: there is no file `a/*.toml`",
            "name each file",
        ),
        (
            r"['b\c.toml']",
            r"cache.toml:1 invalid-value: there is no file `b\c.toml`",
            "with `/`",
        ),
        (
            "['a']",
            "cache.toml:1 invalid-value: cannot read `a`: it is not a file",
            "name a file",
        ),
        (
            "['/k.toml']",
            "cache.toml:1 invalid-value: `/k.toml` is not a relative path",
            "this file's folder",
        ),
        (
            "'a/k.toml'",
            "cache.toml:1 invalid-value: expected an array",
            "square brackets",
        ),
        (
            "[1]",
            "cache.toml:1 invalid-value: expected a string",
            "double quotes",
        ),
        (
            "['a/nested.toml']",
            "a/nested.toml:1 invalid-value: there is no file `a/k.toml`",
            "this file's folder",
        ),
        (
            "['a/syntax.toml']",
            "a/syntax.toml:2 syntax: ",
            "correct the TOML",
        ),
        (
            "['a/latin.toml']",
            "a/latin.toml:1 syntax: this is not valid UTF-8",
            "save the file",
        ),
        (
            "['a/late.toml']",
            "a/late.toml:3 invalid-value: `include` is below a header",
            "move it above",
        ),
    ] {
        let folder = Folder::with(&[
            (
                "cache.toml",
                &format!("include = {include}\nevents.e.invalidates = ['k']"),
            ),
            ("a/k.toml", &one_key("type = 'u8'")),
            ("a/nested.toml", "include = ['a/k.toml']"),
            ("a/syntax.toml", "\nkeys = no"),
            (
                "a/late.toml",
                "[tiers.slow]\nttl = '1h'\ninclude = ['k.toml']",
            ),
        ]);
        folder.write("a/latin.toml", b"# caf\xE9");
        let (found, checked) = (folder.findings(), folder.check());
        assert!(
            matches!(&found[..], [one] if one.starts_with(error)),
            "{found:#?}"
        );
        assert!(
            checked.diagnostics()[0].fixes()[0].contains(fix),
            "{include}"
        );
        assert!(checked.draft().is_none());
    }
}

#[test]
fn only_the_main_file_has_settings() {
    for setting in [
        "namespace = 'n'",
        "tenant = 'org'",
        "database = 'sqlite'",
        "driver = 'sqlx'",
    ] {
        let query = cfg!(feature = "sql") && setting.starts_with("database");
        let fields = if query {
            "type = 'u8'\nsql = 'select 1'"
        } else {
            "type = 'u8'"
        };
        let included = format!("{setting}\n{}", one_key(fields));
        let folder = Folder::with(&[
            ("cache.toml", "include = ['a.toml']"),
            ("a.toml", &included),
        ]);
        let name = setting.split(' ').next().unwrap();
        let message = "is for the whole schema, so an included file cannot set it";
        assert_eq!(
            folder.findings(),
            [format!("a.toml:1 invalid-value: `{name}` {message}")]
        );
    }
}

#[test]
fn each_file_has_its_own_encoding_and_line_ends() {
    let clean = one_key("type = 'u8'\ndoc = '''Zwölf\nlines'''");
    let windows = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| Vec::from_iter(windows.encode_utf16().flat_map(unit));
    for bytes in [
        windows.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        let folder = Folder::with(&[("cache.toml", "include = ['größe 1.toml']")]);
        folder.write("größe 1.toml", bytes);
        let key = &folder.schema().keys[0];
        assert_eq!(
            (key.doc.as_deref(), key.name.line),
            (Some("Zwölf\nlines"), 3)
        );
    }
}

#[cfg(feature = "sql")]
#[test]
fn a_query_is_beside_its_key_and_the_catalog_beside_the_main_file() {
    let key = "keys.k = { scope = 'all', tier = 't', type = 'String', sql.file = 'k.sql' }";
    let catalog = "database = 'sqlite'\ntables.users.columns = [{ name = 'name', type = 'text' }]";
    let folder = Folder::with(&[
        (
            "cache.toml",
            "include = ['a/k.toml']\ndatabase = 'sqlite'\nscopes.all = []\ntiers.t = '1h'",
        ),
        ("cache.catalog.toml", catalog),
        ("k.sql", "not this one"),
        ("a/k.toml", key),
        ("a/k.sql", "select name from users"),
    ]);
    folder.schema();
    assert_eq!(
        folder.check().queries().unwrap().texts,
        ["select name from users"]
    );
    assert_eq!(
        folder.files_read(),
        ["cache.toml", "a/k.toml", "cache.catalog.toml", "a/k.sql"]
    );
    folder.write("a/k.sql", "select\ntitle from users");
    let found = folder.findings();
    assert!(
        found[0].starts_with("a/k.sql:2 unresolved-sql"),
        "{found:?}"
    );
}

#[cfg(feature = "build")]
#[test]
fn the_compilers_trail_names_the_file_from_the_schemas_folder() {
    use cache_schema::plumbing::{Visibility, generate};

    let key = |name| {
        format!("\nkeys.{name} = {{ scope = 's', tier = 't', type = 'u8', ttl_only = 'Fixed.' }}")
    };
    let main = "include = ['a/keys.toml', '../b/keys.toml']\nscopes.s = []\ntiers.t = '1h'";
    let folder = Folder::with(&[
        ("db/cache.toml", &(main.to_owned() + &key("main"))),
        ("db/a/keys.toml", &key("inside")),
        ("b/keys.toml", &key("outside")),
    ]);
    let source = folder.source("db/cache.toml");
    let code = generate(
        check(&source).schema().unwrap(),
        &source,
        Visibility::Public,
    )
    .unwrap();
    for label in [
        "type_of_key_main_in_cache_toml_line_4",
        "type_of_key_inside_in_a_keys_toml_line_2",
        "type_of_key_outside_in_b_keys_toml_line_2",
    ] {
        assert!(code.contains(label), "{label}");
    }
}
