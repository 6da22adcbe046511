//! The schema's file, and the further files that it has led to.

mod strings;

use std::collections::HashMap;
use std::io::ErrorKind;
use std::ops::{Index, Range};
use std::path::{Path, PathBuf};

use crate::report::{Report, shown};
use crate::source::{FileIx, Source, Span};
use crate::spanned::{At, Field, Ref};

/// Every file that one check has read. A build must run again when any of them changes.
#[derive(Debug, Clone)]
pub struct Files {
    /// The schema comes first.
    sources: Vec<Source>,
    loaded: HashMap<PathBuf, FileIx>,
}

impl Files {
    pub(crate) fn new(schema: &Source) -> Self {
        Files {
            sources: vec![schema.clone().at(FileIx::SCHEMA)],
            loaded: HashMap::new(),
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
}

#[cfg_attr(not(any(test, feature = "sql")), expect(dead_code))]
impl Files {
    /// Loads a file that may be absent, by its path from the schema's folder. Any other failure is
    /// reported, and so is a wrong size or encoding. A file is read only once.
    ///
    /// A schema that came from memory has no folder, so every file is absent for it. No build
    /// watches an absent file, since Cargo would then compile the crate again on every run.
    pub(crate) fn load(&mut self, name: &Ref, report: &mut Report) -> Field<Source> {
        let relative = Path::new(&name.value);
        // A control character could end the line that tells Cargo of the file.
        if name.value.is_empty() || name.value.contains(char::is_control) || relative.has_root() {
            let message = format!("`{}` is not a relative path", shown(&name.value));
            report.invalid(
                name.span,
                message,
                "write the path from the schema's folder",
            );
            return Field::Broken;
        }
        let Some(schema) = self.schema().path() else {
            return Field::Absent;
        };
        let path = beside(schema, relative);
        let file = match self.loaded.get(&path) {
            Some(&file) => file,
            None => match self.read(path, relative, report) {
                Ok(Some(file)) => file,
                Ok(None) => return Field::Absent,
                Err(cause) => {
                    let message = format!("cannot read `{}`: {cause}", shown(&name.value));
                    report.invalid(name.span, message, "name a file that the build can read");
                    return Field::Broken;
                }
            },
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
            let fix = "create it, or write its path from the schema's folder";
            report.invalid(name.span, message, fix);
        }
        loaded.value().cloned()
    }

    /// Where a range of bytes in a TOML string's value is written. `string` is the span of the
    /// whole string, with its quotes.
    pub(crate) fn span_in_string(&self, string: Span, range: Range<usize>) -> Span {
        let source = &self[string.file];
        let within = strings::written_at(&source.text()[string.start..string.end], range);
        source.span(string.start + within.start..string.start + within.end)
    }

    fn read(
        &mut self,
        path: PathBuf,
        relative: &Path,
        report: &mut Report,
    ) -> std::io::Result<Option<FileIx>> {
        match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            // Opening a pipe would wait for ever.
            Ok(found) if !found.is_file() => return Err(std::io::Error::other("it is not a file")),
            found => found?,
        };
        let shown_as = beside(Path::new(self.schema().shown_as()), relative);
        let source =
            Source::read(&path, &shown_as.to_string_lossy()).map_err(|error| error.cause)?;
        let file = FileIx(self.sources.len());
        let source = source.at(file);
        report.flaw(&source);
        self.sources.push(source);
        self.loaded.insert(path, file);
        Ok(Some(file))
    }
}

fn beside(file: &Path, relative: &Path) -> PathBuf {
    file.parent().unwrap_or(file).join(relative)
}

impl Index<FileIx> for Files {
    type Output = Source;
    fn index(&self, file: FileIx) -> &Source {
        &self.sources[file.0]
    }
}

#[cfg(test)]
mod tests;
