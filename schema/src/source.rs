//! The text of one file, decoded.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{error, fmt};

use crate::limits;

/// The text of a `cache.toml` or of a file that it names, and the name that diagnostics call it by.
/// Clones share the text.
#[derive(Clone)]
pub struct Source {
    file: FileIx,
    /// Where it was read, unless it came from memory.
    path: Option<Arc<Path>>,
    shown_as: Arc<str>,
    text: Arc<str>,
    line_starts: Arc<[usize]>,
    flaw: Option<Flaw>,
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Source").field(&self.shown_as).finish()
    }
}

/// Why a file has no text to parse. Checking reports it, so that all front ends say the same.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Flaw {
    TooLarge,
    Utf32,
    /// The text is not in this encoding from this offset on.
    Undecodable(&'static str, usize),
}

/// A position in [`Files`](crate::files::Files).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FileIx(pub usize);

impl FileIx {
    pub const SCHEMA: FileIx = FileIx(0);

    pub fn span(self, range: Range<usize>) -> Span {
        Span {
            file: self,
            start: range.start,
            end: range.end,
        }
    }
}

/// A range of bytes in the text of one file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub file: FileIx,
    pub start: usize,
    pub end: usize,
}

impl Source {
    /// Reads a file in UTF-8 or UTF-16, with or without a byte-order mark.
    ///
    /// # Errors
    ///
    /// Only if the file cannot be read. One that is too large or in another encoding gives a
    /// diagnostic from [`check`](crate::check()).
    pub fn read(path: &Path, shown_as: &str) -> Result<Source, ReadError> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| {
                file.take(limits::FILE_BYTES as u64 + 1)
                    .read_to_end(&mut bytes)
            })
            .map_err(|cause| ReadError {
                path: path.to_owned(),
                cause,
            })?;
        Ok(Source {
            path: Some(path.into()),
            ..Source::decode(shown_as, &bytes)
        })
    }

    /// Takes the bytes of such a file.
    pub fn decode(shown_as: &str, bytes: &[u8]) -> Source {
        match bytes {
            _ if bytes.len() > limits::FILE_BYTES => Source::of(shown_as, "", Some(Flaw::TooLarge)),
            [0xFF, 0xFE, 0, 0, ..]
            | [0, 0, 0xFE, 0xFF, ..]
            | [1..=255, 0, 0, 0, ..]
            | [0, 0, 0, 1..=255, ..] => Source::of(shown_as, "", Some(Flaw::Utf32)),
            // TOML and SQL start with an ASCII character and have no NUL, so a missing mark is no doubt.
            [0xFF, 0xFE, ..] | [1..=255, 0, ..] => {
                Source::utf16(shown_as, bytes, u16::from_le_bytes)
            }
            [0xFE, 0xFF, ..] | [0, 1..=255, ..] => {
                Source::utf16(shown_as, bytes, u16::from_be_bytes)
            }
            _ => Source::utf8(shown_as, bytes),
        }
    }

    /// Takes text that is already in memory.
    pub fn new(shown_as: &str, text: &str) -> Source {
        if text.len() > limits::FILE_BYTES {
            return Source::of(shown_as, "", Some(Flaw::TooLarge));
        }
        Source::of(shown_as, text, None)
    }

    /// The name that diagnostics call it by.
    pub fn shown_as(&self) -> &str {
        &self.shown_as
    }

    /// Its text, with LF line ends and no byte-order mark.
    pub fn text(&self) -> &str {
        &self.text
    }

    fn of(shown_as: &str, text: &str, flaw: Option<Flaw>) -> Source {
        let text = normalise(text);
        let later_lines = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = std::iter::once(0).chain(later_lines).collect();
        Source {
            file: FileIx::SCHEMA,
            path: None,
            shown_as: shown_as.into(),
            text: text.into(),
            line_starts,
            flaw,
        }
    }

    fn utf8(shown_as: &str, bytes: &[u8]) -> Source {
        let first = bytes.utf8_chunks().next();
        let flaw = first
            .filter(|chunk| !chunk.invalid().is_empty())
            .map(|chunk| Flaw::Undecodable("UTF-8", normalise(chunk.valid()).len()));
        Source::of(shown_as, &String::from_utf8_lossy(bytes), flaw)
    }

    fn utf16(shown_as: &str, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Source {
        const LONE_SURROGATE: u16 = 0xD800;
        let units = bytes
            .chunks(2)
            .map(|pair| pair.try_into().map_or(LONE_SURROGATE, unit));
        let (mut text, mut flaw) = (String::new(), None);
        for decoded in char::decode_utf16(units) {
            if decoded.is_err() && flaw.is_none() {
                flaw = Some(Flaw::Undecodable("UTF-16", normalise(&text).len()));
            }
            text.push(decoded.unwrap_or(char::REPLACEMENT_CHARACTER));
        }
        Source::of(shown_as, &text, flaw)
    }

    /// The same text, as this one of a check's files.
    pub(crate) fn at(self, file: FileIx) -> Source {
        Source { file, ..self }
    }

    pub(crate) fn file(&self) -> FileIx {
        self.file
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// A range of its [`text`](Self::text).
    pub(crate) fn span(&self, range: Range<usize>) -> Span {
        self.file.span(range)
    }

    pub(crate) fn flaw(&self) -> Option<Flaw> {
        self.flaw
    }

    /// The line that holds an offset, from 1.
    pub(crate) fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    /// The extent of the line that holds an offset, without its line end.
    pub(crate) fn line_around(&self, offset: usize) -> Span {
        let line = self.line_of(offset);
        let end = self
            .line_starts
            .get(line)
            .map_or(self.text.len(), |next| next - 1);
        self.span(self.line_starts[line - 1]..end)
    }

    /// The part of a span that is on its first line, in whole characters.
    pub(crate) fn clamp(&self, span: Span) -> Span {
        // An error at the very end belongs to the last line that has text.
        let last = self.text.len() - usize::from(self.text.ends_with('\n'));
        let start = char_start(&self.text, span.start.min(last));
        let end = span.end.clamp(start, self.line_around(start).end);
        let whole = (end..self.text.len()).find(|at| self.text.is_char_boundary(*at));
        self.span(start..whole.unwrap_or(self.text.len()))
    }
}

/// Where the character that has the byte `at` starts, or the end of `text`.
pub(crate) fn char_start(text: &str, at: usize) -> usize {
    let mut before = (0..=at.min(text.len())).rev();
    before.find(|at| text.is_char_boundary(*at)).unwrap_or(0)
}

fn normalise(text: &str) -> String {
    let text = text.strip_prefix('\u{FEFF}').unwrap_or(text);
    // A lone CR ends a line only in a file that has no other line end.
    let line_end = if text.contains('\n') { "\r\n" } else { "\r" };
    text.replace(line_end, "\n")
}

/// A schema file could not be read.
#[derive(Debug)]
pub struct ReadError {
    path: PathBuf,
    pub(crate) cause: io::Error,
}

impl ReadError {
    /// The path that was tried.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The kind of failure.
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot read {}: {}", self.path.display(), self.cause)
    }
}

impl error::Error for ReadError {}
