//! What the code under test logs.

use std::cell::{Cell, RefCell};
use std::io;
use std::sync::Once;

use tracing::Level;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::prelude::*;

thread_local! {
    static LEVEL: Cell<Option<Level>> = const { Cell::new(None) };
    static TEXT: RefCell<String> = const { RefCell::new(String::new()) };
}

/// The log of this thread, so a test that reads it needs a single-threaded runtime.
///
/// It is kept from [`capture`](Self::capture) on, and printed if the test fails.
#[derive(Debug, Clone, Copy)]
pub struct Logs;

impl Logs {
    /// Starts an empty log of every level.
    pub fn capture() -> Self {
        Self::capture_at(Level::TRACE)
    }

    /// Starts an empty log of `level` and all that is more severe.
    pub fn capture_at(level: Level) -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            let wanted = dynamic_filter_fn(|metadata, _| Some(*metadata.level()) <= LEVEL.get());
            let lines = tracing_subscriber::fmt::layer().with_writer(|| Writer);
            let lines = lines.with_ansi(false).without_time();
            tracing_subscriber::registry()
                .with(lines)
                .with(wanted)
                .init();
        });
        LEVEL.set(Some(level));
        TEXT.take();
        Self
    }

    /// All of it, with a line for each record. A field reads `name=value`.
    pub fn text(self) -> String {
        TEXT.with_borrow(String::clone)
    }

    /// The same, and empties it.
    pub fn take(self) -> String {
        TEXT.take()
    }

    /// How often `part` is in it.
    pub fn count(self, part: &str) -> usize {
        self.text().matches(part).count()
    }

    /// Whether one line has all of `parts`.
    pub fn has_line(self, parts: &[&str]) -> bool {
        let has_all = |line: &str| parts.iter().all(|part| line.contains(part));
        self.text().lines().any(has_all)
    }
}

struct Writer;

impl io::Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(bytes);
        eprint!("{line}");
        // A thread may log as it ends.
        let _ = TEXT.try_with(|text| text.borrow_mut().push_str(&line));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
