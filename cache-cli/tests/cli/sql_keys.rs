//! The commands that need no database, on keys that give their SQL.

use cache_harness::Redis;

use crate::support::{BOARD, Folder, Run, SAAS, assert_has};

fn says(arguments: &[&str]) -> String {
    Folder::with(BOARD).run(arguments).exits(0).stdout
}

fn diff(old: &str, new: &str) -> String {
    let folder = Folder::with(old);
    folder.write("new.toml", new);
    let run = folder.run(&["diff", "cache.toml", "new.toml"]);
    run.exits(0).stdout
}

fn edited(old: &str, new: &str) -> String {
    assert_has(BOARD, old);
    BOARD.replacen(old, new, 1)
}

#[test]
fn explain_gives_a_keys_query_and_why_each_id_is_bound_or_not() {
    let text = says(&["explain", "titles"]);
    for part in [
        "  optional  author\n",
        "  unseen    A topic may show",
        "Query\n  select t.title from topics t\n  where t.site_id",
        "  topics->titles        one site, one author, one pinned, every page\n",
        "  no author   the entry without it\n",
        "  every page  the query does not test it for equality with a column\n",
    ] {
        assert_has(&text, part);
    }
    let further = says(&["explain", "like_count"]);
    assert_has(
        &further,
        "topics->liked -> like_count  one site, every viewer",
    );
}

#[test]
fn explain_gives_what_a_table_or_a_derived_event_clears() {
    let reasons = "
When likes->liked is raised
  on          insert; update of person_id, topic_id; delete
  because     t.id = l.topic_id
              t.site_id = :site
              l.person_id = :viewer
  lookup      likes.topic_id = topics.id
  one site    topics.site_id
  one viewer  likes.person_id
";
    let table = says(&["explain", "likes"]);
    assert_has(&table, "likes->liked -> like_count  one site, one viewer\n");
    assert_has(&table, reasons);
    let event = says(&["explain", "likes->liked"]);
    assert_has(&event, reasons);
    assert_has(
        &event,
        "Widens\n  liked  to every value of the ids looked up",
    );
    assert!(!event.contains("in Rust"), "{event}");

    let declared = Folder::with(SAAS).run(&["explain", "users"]).exits(0);
    assert_has(&declared.stdout, "  update  user.updated\n");
    assert_has(&declared.stdout, "user.updated -> members -> role_map");
}

#[test]
fn explain_and_diff_print_no_control_character_of_a_query() {
    let schema = edited("from likes l", r#"from "li\u001b[2Jkes" l"#);
    let folder = Folder::with(&schema);
    let names = ["liked", "li\u{1b}[2Jkes", "li\u{1b}[2Jkes->liked"];
    let texts = names.map(|name| folder.run(&["explain", name]).exits(0).stdout);
    for text in texts.into_iter().chain([diff(BOARD, &schema)]) {
        assert_has(&text, r"li\u{1b}[2Jkes");
        assert!(!text.contains('\u{1b}'), "{text}");
    }
}

#[test]
fn diff_names_a_changed_query_with_its_edges_and_triggers() {
    let new = edited("l.person_id = :viewer", "t.author_id = :viewer");
    assert_eq!(diff(BOARD, &new), include_str!("expected/diff_query.txt"));
}

#[test]
fn diff_ignores_a_querys_layout_and_comments() {
    let new = edited("select t.id from", "select t.id -- The topic.\n  from");
    assert_eq!(diff(BOARD, &new), "No differences.\n");
}

#[test]
fn diff_does_not_mention_an_edge_whose_event_only_changed_its_number() {
    let own = "select a.id from topics a where a.site_id = :site and a.author_id = :viewer";
    let more = edited("select t.id from", &format!("{own} union select t.id from"));
    let numbered = Folder::with(&more).run(&["explain", "liked"]).exits(0);
    assert_has(&numbered.stdout, "topics->liked#2");
    let text = diff(BOARD, &more);
    assert_has(
        &text,
        "\nEdges\n+ table topics -> liked, site from topics.site_id, viewer from topics.author_id\n\n",
    );
    assert!(!text.contains('#') && !text.contains("Reach"), "{text}");
}

#[test]
fn diff_sees_a_changed_view_and_notes_a_missing_catalog() {
    let schema = "database = 'sqlite'\nscopes.global = []\ntiers.slow = '1h'
        keys.total = { scope = 'global', tier = 'slow', type = 'i64', sql = 'select count(*) from open' }";
    let catalog = |least: u8| {
        format!(
            "database = 'sqlite'
            tables.bills.columns = [{{ name = 'due', type = 'integer' }}]
            [tables.open]
            kind = 'view'
            view = 'select due from bills where due > {least}'
            columns = [{{ name = 'due', type = 'integer' }}]"
        )
    };
    let folder = Folder::with(schema);
    folder.write("cache.catalog.toml", catalog(0));
    folder.write("new/cache.toml", schema);
    let diff = || {
        folder
            .run(&["diff", "cache.toml", "new/cache.toml"])
            .exits(0)
    };
    assert_has(&diff().stderr, "new/cache.toml has no cache.catalog.toml");
    folder.write("new/cache.catalog.toml", catalog(1));
    assert_eq!(
        diff().stdout + &diff().stderr,
        "Queries\n~ total: a view, a policy or a literal in its query changed\n"
    );
}

#[test]
fn every_format_of_the_graph_has_the_derived_edges() {
    let json = include_str!("../../../cache-view/tests/view/board.json");
    assert_eq!(says(&["graph"]), json);
    let dot = says(&["graph", "--format", "dot"]);
    assert_has(&dot, r#"t0 -> e0 [label="insert, update, delete"]"#);
    assert_has(&dot, r"= :viewer\nlookup likes.topic_id = topics.id");
    assert_has(&dot, r"towards the tenant passes\nthat table");
    assert_has(&dot, r"titles\nttl 1h\noptional author\nunseen reads");
    let mermaid = says(&["graph", "--format", "mermaid"]);
    assert_has(&mermaid, "<br>lookup likes.topic_id #61; topics.id");
}

#[test]
fn check_counts_derived_edges_apart_and_expects_no_code_to_raise_them() {
    let folder = Folder::with(BOARD);
    folder.write("src/lib.rs", "fn f() { PinsMoved { site, pinned }; }");
    let run = folder.run(&["check", "--sources", "src", "--deny-warnings"]);
    assert_eq!(
        run.exits(0).stdout,
        "cache.toml: 3 keys, 1 event, 3 derived edges, 0 errors, 0 warnings\n"
    );
    assert_has(&says(&["expand"]), "pub struct PinnedId(pub bool)");
}

#[test]
fn live_commands_take_flags_and_absent_ids_but_no_derived_event() {
    let (redis, folder) = (Redis::start(), Folder::with(BOARD));
    let run = |line: &str| {
        let mut command = folder.command(&Vec::from_iter(line.split(' ')));
        Run::of(command.env("REDIS_URL", redis.url()))
    };
    let guards = |line| run(line).exits(0).stdout;
    assert_ne!(
        guards("inspect titles site=1 pinned=true page=0"),
        guards("inspect titles site=1 pinned=true page=0 author=2")
    );
    let emitted = run("emit pins_moved site=1 pinned=false").exits(0);
    assert_eq!(emitted.stdout, "emitted pins_moved site=1 pinned=false\n");
    let flag = run("emit pins_moved site=1 pinned=maybe").exits(2);
    assert_has(&flag.stderr, "pinned=\"maybe\"");
    let derived = run("emit likes->liked site=1 viewer=2").exits(2);
    assert_has(&derived.stderr, "only triggers raise \"likes->liked\"");
}
