//! The schema's file, and the further files that it has led to.

mod strings;

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::ops::{Index, Range};
use std::path::{Component, Path, PathBuf};

use crate::report::{Report, shown};
use crate::source::{FileIx, Source, Span};
use crate::spanned::{At, Field, Ref};

/// Every file that one check has read. A build must run again when any of them changes.
#[derive(Debug, Clone)]
pub struct Files {
    /// The schema comes first.
    sources: Vec<Source>,
    /// By canonical path, so that two ways to spell one file give one position.
    loaded: HashMap<PathBuf, FileIx>,
}

impl Files {
    pub(crate) fn new(schema: &Source) -> Self {
        let path = schema.path().and_then(|path| path.canonicalize().ok());
        Files {
            sources: vec![schema.clone().at(FileIx::SCHEMA)],
            loaded: HashMap::from_iter(path.map(|path| (path, FileIx::SCHEMA))),
        }
    }

    /// The schema's own file.
    pub fn schema(&self) -> &Source {
        &self[FileIx::SCHEMA]
    }

    /// The schema, and then the other files in the order in which they were loaded.
    pub fn all(&self) -> &[Source] {
        &self.sources
    }

    /// Loads a file that may be absent, by its path from the folder of the file that names it. Any
    /// other failure is reported, and so is a wrong size or encoding. A file is read only once.
    ///
    /// A schema that came from memory has no folder, so every file is absent for it. No build
    /// watches an absent file, since Cargo would then compile the crate again on every run.
    pub(crate) fn load(&mut self, name: &Ref, report: &mut Report) -> Field<Source> {
        let relative = Path::new(&name.value);
        // A control character could end the line that tells Cargo of the file.
        if name.value.is_empty() || name.value.contains(char::is_control) || relative.has_root() {
            let message = format!("`{}` is not a relative path", shown(&name.value));
            report.invalid(name.span, message, "write the path from this file's folder");
            return Field::Broken;
        }
        let Some((path, shown_as)) = beside(&self[name.span.file], relative) else {
            return Field::Absent;
        };
        let file = match self.read(&path, &shown_as, report) {
            Ok(file) => file,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Field::Absent,
            Err(cause) => {
                let message = format!("cannot read `{}`: {cause}", shown(&name.value));
                report.invalid(name.span, message, "name a file that the build can read");
                return Field::Broken;
            }
        };
        match self[file].flaw() {
            Some(_) => Field::Broken,
            None => Field::Given(At {
                value: self[file].clone(),
                span: name.span,
            }),
        }
    }

    /// Like [`load`](Self::load), for a file whose absence is an error.
    pub(crate) fn require(&mut self, name: &Ref, report: &mut Report) -> Option<Source> {
        let loaded = self.load(name, report);
        if loaded.is_absent() {
            let message = format!("there is no file `{}`", shown(&name.value));
            let is_pipe = |path: &Path| !path.is_file();
            let fix = if self[name.span.file].path().is_some_and(is_pipe) {
                "a pipe has no folder to find it in; put the schema and its files in a folder"
            } else if name.value.contains('*') {
                "name each file; with a pattern, a build would not notice a new one"
            } else if name.value.contains('\\') {
                "write its path from this file's folder, with `/` after each folder"
            } else {
                "create it, or write its path from this file's folder"
            };
            report.invalid(name.span, message, fix);
        }
        loaded.value().cloned()
    }

    /// Where a range of bytes in a TOML string's value is written. `string` is the span of the
    /// whole string, with its quotes.
    #[cfg_attr(not(any(test, feature = "sql")), expect(dead_code))]
    pub(crate) fn span_in_string(&self, string: Span, range: Range<usize>) -> Span {
        let source = &self[string.file];
        let within = strings::written_at(&source.text()[string.start..string.end], range);
        source.span(string.start + within.start..string.start + within.end)
    }

    fn read(&mut self, path: &Path, shown_as: &Path, report: &mut Report) -> io::Result<FileIx> {
        // Opening a pipe would wait for ever.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        let canonical = path.canonicalize()?;
        if let Some(&file) = self.loaded.get(&canonical) {
            return Ok(file);
        }
        let source =
            Source::read(path, &shown_as.to_string_lossy()).map_err(|error| error.cause)?;
        let file = FileIx(self.sources.len());
        let source = source.at(file);
        report.flaw(&source);
        self.sources.push(source);
        self.loaded.insert(canonical, file);
        Ok(file)
    }
}

/// The path of the file at `relative` from the folder of `source`, and the name to show it by.
fn beside(source: &Source, relative: &Path) -> Option<(PathBuf, PathBuf)> {
    let folder = |file: &Path| file.parent().unwrap_or(file).to_owned();
    let (mut path, mut name) = (folder(source.path()?), folder(source.shown_as().as_ref()));
    for part in relative.components() {
        match part {
            Component::CurDir => {}
            // Cargo watches a file by its name, and `..` after a link does not lead back.
            Component::ParentDir if name.file_name().is_some() && !path.is_symlink() => {
                path.pop();
                name.pop();
            }
            part => {
                path.push(part);
                name.push(part);
            }
        }
    }
    Some((path, name))
}

impl Index<FileIx> for Files {
    type Output = Source;
    fn index(&self, file: FileIx) -> &Source {
        &self.sources[file.0]
    }
}

#[cfg(test)]
mod tests;
