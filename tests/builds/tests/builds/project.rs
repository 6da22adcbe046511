//! Generated Cargo workspaces.
//!
//! All have the checkout's target folder and lock file, and the same dependencies, so that those
//! are compiled once. No two packages or binaries may therefore have the same name.

use std::fmt::Write as _;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use cache_locate::{checkout, files_in};

use crate::run::Run;

pub const SERDE_AND_TOKIO: &str = r#"
serde = { version = "1", features = ["derive"] }
tokio = { version = "1", features = ["macros", "rt-multi-thread", "test-util"] }
"#;

pub fn scratch() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("builds")
}

pub fn target() -> &'static Path {
    Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap()
}

/// A dependency that lets a package reuse the crates which the checkout has compiled: those that macros
/// use, and with `linked` the others too.
pub fn shared_features(linked: bool) -> String {
    let path = quoted(&checkout().join("xtask/shared-features"));
    let (version, features) = (
        env!("CARGO_PKG_VERSION"),
        if linked { "'linked'" } else { "" },
    );
    format!(
        "cache-shared-features = {{ path = {path}, version = '{version}', features = [{features}] }}\n"
    )
}

/// The path of `path` in this package.
pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn read(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// A path as a TOML string.
pub fn quoted(path: &Path) -> String {
    serde_json::to_string(path).unwrap()
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FrontEnd {
    Macro,
    Script,
}

impl FrontEnd {
    pub const BOTH: [Self; 2] = [Self::Macro, Self::Script];

    /// Makes a name unique to this front end.
    pub fn name(self, stem: &str) -> String {
        match self {
            Self::Macro => format!("{stem}_by_macro"),
            Self::Script => format!("{stem}_by_script"),
        }
    }
}

/// A workspace. Each folder in its `members/` is a package.
pub struct Project {
    pub root: PathBuf,
}

impl Project {
    pub fn new(name: &str) -> Self {
        let project = Self::at(emptied(scratch().join(name)));
        project.manifest("[workspace]\nresolver = \"3\"\nmembers = [\"members/*\"]\n");
        project
    }

    /// A project that has no manifest yet.
    pub fn at(root: PathBuf) -> Self {
        fs::copy(checkout().join("Cargo.lock"), root.join("Cargo.lock")).unwrap();
        Self { root }
    }

    pub fn manifest(&self, text: &str) {
        let profile = "[profile.dev]\ndebug = false\n";
        write(&self.root.join("Cargo.toml"), format!("{text}\n{profile}"));
    }

    pub fn member(&self, stem: &str, front_end: FrontEnd) -> Member {
        self.custom_member(stem, front_end, "2024", "cache-runtime")
    }

    /// A package that knows `cache-runtime` by the name `runtime`.
    pub fn custom_member(
        &self,
        stem: &str,
        front_end: FrontEnd,
        edition: &str,
        runtime: &str,
    ) -> Member {
        let name = front_end.name(stem);
        let version = env!("CARGO_PKG_VERSION");
        let source = |folder| {
            let path = quoted(&checkout().join(folder));
            format!("path = {path}, version = \"{version}\"")
        };
        let mut manifest = format!(
            r#"[package]
name = "{name}"
version = "1.0.0"
edition = "{edition}"

[dependencies]
{runtime} = {{ package = "cache-runtime", {}, features = ["chrono", "time", "testing"] }}
chrono = {{ version = "0.4", default-features = false }}
time = {{ version = "0.3", default-features = false }}{SERDE_AND_TOKIO}{}"#,
            source("cache-runtime"),
            shared_features(true),
        );
        if front_end == FrontEnd::Script {
            let schema = source("schema");
            writeln!(
                manifest,
                "[build-dependencies]\ncache-schema = {{ {schema} }}"
            )
            .unwrap();
        }
        let root = self.root.join("members").join(&name);
        write(&root.join("Cargo.toml"), manifest);
        Member {
            name,
            root,
            front_end,
            schemas: Vec::new(),
        }
    }

    pub fn cargo(&self, arguments: &[&str]) -> Run {
        Run::of(&mut offline_cargo(&self.root, arguments))
    }
}

pub struct Member {
    pub name: String,
    pub root: PathBuf,
    front_end: FrontEnd,
    /// The paths that its code has named so far, as Rust literals.
    schemas: Vec<String>,
}

impl Member {
    pub fn file(&self, path: &str, contents: impl AsRef<[u8]>) {
        write(&self.root.join(path), contents);
    }

    /// Writes Rust that calls `schema!`, and converts it to this member's front end.
    pub fn code(&mut self, path: &str, code: &str) {
        if self.front_end == FrontEnd::Macro {
            return self.file(path, code);
        }
        self.file(path, code.replace("::schema!(", "::include_schema!("));
        let calls = code.split("::schema!(").skip(1);
        let paths = calls.map(|call| format!("\"{}\"", call.split('"').nth(1).unwrap()));
        self.schemas.extend(paths);
        let calls = self.schemas.iter();
        let calls: Vec<_> = calls
            .map(|path| format!("    cache_schema::build({path});\n"))
            .collect();
        self.file("build.rs", format!("fn main() {{\n{}}}\n", calls.concat()));
    }

    /// Copies in a folder of this package.
    pub fn copy(&mut self, folder: &str) {
        let folder = fixture(folder);
        for file in files_in(&folder) {
            let path = file.strip_prefix(&folder).unwrap().to_str().unwrap();
            self.code(path, &read(&file));
        }
    }

    /// Runs Cargo from inside the package.
    pub fn cargo(&self, arguments: &[&str]) -> Run {
        Run::of(&mut offline_cargo(&self.root, arguments))
    }
}

pub fn cargo(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = cache_locate::cargo();
    command
        .current_dir(folder)
        .args(arguments)
        .env("CARGO_TARGET_DIR", target())
        .env("CARGO_INCREMENTAL", "0")
        .env("CARGO_TERM_COLOR", "never")
        .env("RUSTDOCFLAGS", "-D warnings");
    command
}

fn offline_cargo(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = cargo(folder, arguments);
    command.env("CARGO_NET_OFFLINE", "true");
    command
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, contents).unwrap();
}

pub fn emptied(folder: PathBuf) -> PathBuf {
    if folder.exists() {
        fs::remove_dir_all(&folder).unwrap();
    }
    fs::create_dir_all(&folder).unwrap();
    folder
}
