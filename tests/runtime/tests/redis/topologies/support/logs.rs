//! What the caches log. It is kept by thread, so a test that reads it needs a single-threaded runtime.

use std::cell::RefCell;
use std::io;
use std::sync::Once;

thread_local! {
    static TEXT: RefCell<String> = const { RefCell::new(String::new()) };
}

/// The log of this thread, at every level, from [`capture`](Self::capture) on.
pub struct Logs(());

impl Logs {
    pub fn capture() -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE);
            subscriber.with_writer(|| Sink).init();
        });
        TEXT.take();
        Self(())
    }

    pub fn text(&self) -> String {
        TEXT.with_borrow(String::clone)
    }

    pub fn count(&self, part: &str) -> usize {
        self.text().matches(part).count()
    }
}

struct Sink;

impl io::Write for Sink {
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
