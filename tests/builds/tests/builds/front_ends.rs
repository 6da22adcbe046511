//! How the macro and the build script find, follow and judge a schema file.

use std::process::Command;

use cache_schema::plumbing::{Severity, Source, check};

use crate::project::{
    FrontEnd, Member, Project, checkout, files_in, fixture, quoted, read, target,
};
use crate::run::{JSON, Run, flush_left};

/// Prints for how many whole minutes the one key keeps a value.
const PRINT_TTL: &str = include_str!("../../crates/print_ttl.rs");
const ONLY_THE_SCHEMA: &str = "pub mod cache { cache_runtime::schema!(\"cache.toml\"); }";

fn schema(minutes: u32) -> String {
    format!(
        r#"scopes.global = []
tiers.only = {{ ttl = "{minutes}m 30s", jitter = 0.0 }}
keys.loads = {{ scope = "global", tier = "only", type = "u32", ttl_only = "It is a counter." }}
"#
    )
}

fn printer(project: &Project, stem: &str, front_end: FrontEnd, minutes: u32) -> Member {
    let mut member = project.member(stem, front_end);
    member.code("src/main.rs", PRINT_TTL);
    member.file("cache.toml", schema(minutes));
    member
}

#[track_caller]
fn minutes(run: &Run) -> u32 {
    run.passes().stdout.trim().parse().unwrap()
}

#[test]
fn a_changed_ttl_is_in_force_and_an_unchanged_schema_compiles_nothing() {
    let project = Project::new("rebuild");
    for front_end in FrontEnd::BOTH {
        let member = printer(&project, "rebuild", front_end, 5);
        assert_eq!(minutes(&member.cargo(&["run"])), 5);

        member.file("cache.toml", schema(9));
        let compiled = || member.cargo(&["build", JSON]).passes().compiled();
        assert_eq!(compiled(), [&*member.name]);
        assert_eq!(compiled(), [""; 0]);
        assert_eq!(minutes(&member.cargo(&["run"])), 9);
    }
}

#[test]
fn a_change_to_an_included_file_is_in_force_and_its_errors_name_it() {
    let tier = |minutes| format!("tiers.only = {{ ttl = '{minutes}m 30s', jitter = 0.0 }}");
    let keys = |ty| {
        let key =
            format!("scope = 'global', tier = 'only', type = '{ty}', ttl_only = 'It counts.'");
        format!("include = ['../tiers.toml']\nkeys.loads = {{ {key} }}")
    };
    let project = Project::new("included");
    for front_end in FrontEnd::BOTH {
        let member = printer(&project, "included", front_end, 1);
        member.file(
            "cache.toml",
            "include = ['parts/keys.toml']\nscopes.global = []",
        );
        member.file("parts/keys.toml", keys("u32"));
        let fails_with = |part: &str| {
            let run = member.cargo(&["build"]);
            assert!(run.fails().stderr.contains(part), "{}", run.stderr);
        };
        fails_with("--> parts/keys.toml:1:12");

        member.file("tiers.toml", tier(5));
        assert_eq!(minutes(&member.cargo(&["run"])), 5);
        assert_eq!(member.cargo(&["build", JSON]).passes().compiled(), [""; 0]);
        member.file("tiers.toml", tier(9));
        assert_eq!(minutes(&member.cargo(&["run"])), 9);

        member.file("parts/keys.toml", keys("Unknown"));
        fails_with("type_of_key_loads_in_parts_keys_toml_line_2");
    }
}

#[test]
fn the_crates_of_a_workspace_each_provide_some_keys_of_one_cache() {
    let project = Project::new("workspace");
    let member = |name: &str, needs: &[&str]| {
        let mut member = project.member(name, FrontEnd::Macro);
        member.copy(&format!("crates/workspace/{name}"));
        // The manifest ends with its dependencies.
        let mut manifest = read(member.root.join("Cargo.toml"));
        for name in needs {
            let package = FrontEnd::Macro.name(name);
            manifest += &format!("{name} = {{ package = '{package}', path = '../{package}' }}\n");
        }
        member.file("Cargo.toml", manifest);
        member
    };
    member("shop_cache", &[]);
    member("billing", &["shop_cache"]);
    member("members", &["shop_cache"]);
    let run = member("server", &["shop_cache", "billing", "members"]).cargo(&["run"]);
    assert_eq!(run.passes().stdout, "2 seats are free\n12 seats are free\n");
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
}

#[test]
fn a_query_asks_for_the_feature_and_a_change_to_its_file_or_catalog_is_in_force() {
    let schema = r#"database = "sqlite"
scopes.global = []
tiers.only = "1h"
keys.names = { scope = "global", tier = "only", type = "String", sql.file = "names.sql" }"#;
    let catalog = |column| {
        format!(
            "database = 'sqlite'\ntables.users.columns = [{{ name = '{column}', type = 'text' }}]"
        )
    };
    let print = r#"fn main() { print!("{}", cache::keys::Names::SQL) }"#;
    let project = Project::new("queries");
    for front_end in FrontEnd::BOTH {
        let mut member = project.member("queries", front_end);
        member.code("src/main.rs", &format!("{ONLY_THE_SCHEMA}\n{print}"));
        member.file("cache.toml", schema);
        member.file("cache.catalog.toml", catalog("name"));
        member.file("names.sql", "select name from users");
        let run = member.cargo(&["build"]);
        assert!(
            run.fails().stderr.contains("needs the feature `sql`"),
            "{}",
            run.stderr
        );

        let (plain, with_sql) = match front_end {
            FrontEnd::Macro => (r#""testing"]"#, r#""testing", "sql"]"#),
            FrontEnd::Script => (
                "cache-schema = {",
                r#"cache-schema = { features = ["sql"],"#,
            ),
        };
        member.file(
            "Cargo.toml",
            read(member.root.join("Cargo.toml")).replace(plain, with_sql),
        );
        assert_eq!(
            member.cargo(&["run"]).passes().stdout,
            "select name from users"
        );
        member.file("names.sql", "select max(name) from users");
        assert_eq!(
            member.cargo(&["run"]).passes().stdout,
            "select max(name) from users"
        );

        member.file("cache.catalog.toml", catalog("title"));
        let run = member.cargo(&["build"]);
        assert!(
            run.fails().stderr.contains("--> names.sql:1:12"),
            "{}",
            run.stderr
        );
    }
}

#[test]
fn each_member_finds_its_own_schema_from_the_root_from_inside_and_packaged() {
    let project = Project::new("members");
    // A front end that looked in the working directory would find this one.
    std::fs::write(project.root.join("cache.toml"), schema(1)).unwrap();
    let mut members = Vec::new();
    for front_end in FrontEnd::BOTH {
        for (stem, ttl) in [("first", 2), ("second", 3)] {
            members.push((printer(&project, stem, front_end, ttl), ttl));
        }
    }
    for (member, ttl) in &members {
        assert_eq!(minutes(&project.cargo(&["run", "-p", &member.name])), *ttl);
    }
    for (member, ttl) in &mut members {
        *ttl += 10;
        member.file("cache.toml", schema(*ttl));
        assert_eq!(minutes(&member.cargo(&["run"])), *ttl);
    }

    let unpacked = unpack(&project, members.iter().map(|(member, _)| member));
    std::fs::remove_dir_all(&project.root).unwrap();
    for (member, ttl) in &members {
        assert_eq!(minutes(&unpacked.cargo(&["run", "-p", &member.name])), *ttl);
    }
}

/// A workspace of what `cargo package` makes of the members, with the checkout for a registry.
fn unpack<'a>(project: &Project, members: impl Iterator<Item = &'a Member>) -> Project {
    let flags = ["--no-verify", "--exclude-lockfile", "--allow-dirty"];
    project.cargo(&[&["package"], &flags[..]].concat()).passes();
    let unpacked = Project::new("unpacked");
    unpacked.manifest(&format!(
        r#"workspace = {{ resolver = "3", members = ["*-1.0.0"] }}
[patch.crates-io]
cache-runtime.path = {}
cache-schema.path = {}
cache-shared-features.path = {}"#,
        quoted(&checkout().join("cache-runtime")),
        quoted(&checkout().join("schema")),
        quoted(&checkout().join("xtask/shared-features")),
    ));
    for member in members {
        let archive = target().join(format!("package/{}-1.0.0.crate", member.name));
        let mut tar = Command::new("tar");
        // With today's dates, or Cargo would keep what an earlier run compiled.
        Run::of(tar.arg("-xmzf").arg(archive).current_dir(&unpacked.root)).passes();
    }
    unpacked
}

#[test]
fn the_error_for_a_missing_schema_names_the_path_tried() {
    let project = Project::new("missing");
    for front_end in FrontEnd::BOTH {
        let mut member = project.member("missing", front_end);
        member.code("src/lib.rs", ONLY_THE_SCHEMA);
        let tried = member.root.join("cache.toml");
        let run = member.cargo(&["check"]);
        let printed = &run.fails().stderr;
        assert!(printed.contains(tried.to_str().unwrap()), "{printed}");

        member.file("cache.toml", schema(1));
        member.cargo(&["check"]).passes();
    }
}

#[test]
fn including_a_schema_that_no_script_built_says_what_to_call() {
    let member = Project::new("unbuilt").member("unbuilt", FrontEnd::Macro);
    member.file("cache.toml", schema(1));
    member.file(
        "src/lib.rs",
        "cache_runtime::include_schema!(\"cache.toml\");",
    );
    let messages = member.cargo(&["check", JSON]).fails().messages();
    let printed: Vec<_> = messages.iter().map(|message| &message.rendered).collect();
    let advice = r#"call `cache_schema::build("cache.toml")` in build.rs"#;
    assert!(
        matches!(printed[..], [one] if one.contains(advice)),
        "{printed:#?}"
    );
}

#[test]
fn a_warning_that_only_the_command_gives_leaves_a_strict_build_silent() {
    let text = read(checkout().join("schema/tests/diagnostics/tag_only_update.toml"));
    assert!(
        !check(&Source::new("cache.toml", &text))
            .diagnostics()
            .is_empty()
    );
    let project = Project::new("strict");
    for front_end in FrontEnd::BOTH {
        let mut member = project.member("strict", front_end);
        member.code(
            "src/lib.rs",
            &format!("#![deny(warnings)]\n{ONLY_THE_SCHEMA}"),
        );
        member.file("cache.toml", &text);
        let run = member.cargo(&["check"]);
        assert!(!run.passes().stderr.contains("warning"), "{}", run.stderr);
    }
}

#[test]
fn both_front_ends_print_what_the_checker_finds() {
    let project = Project::new("diagnostics");
    let members = FrontEnd::BOTH.map(|front_end| {
        let mut member = project.member("diagnostics", front_end);
        member.code("src/lib.rs", ONLY_THE_SCHEMA);
        member
    });
    let mut schemas = files_in(&fixture("ui"));
    schemas.retain(|file| file.ends_with("cache.toml"));
    assert!(!schemas.is_empty());

    for text in schemas.iter().map(read) {
        let source = Source::new("cache.toml", &text);
        let checked = check(&source);
        let found = checked.diagnostics();
        assert!(!found.is_empty(), "{text}");
        for member in &members {
            member.file("cache.toml", &text);
            let run = member.cargo(&["check"]);
            match found.iter().any(|one| one.severity() == Severity::Error) {
                true => run.fails(),
                false => run.passes(),
            };
            // Cargo puts this before each line of a build script's warning.
            let prefix = format!("warning: {}@1.0.0:", member.name);
            let printed = flush_left(&run.stderr.replace(&prefix, ""));
            for expected in found.iter().map(|one| flush_left(&one.render())) {
                let count = printed.matches(&expected).count();
                assert_eq!(count, 1, "{expected}\n\nin\n\n{}", run.stderr);
            }
        }
    }
}
