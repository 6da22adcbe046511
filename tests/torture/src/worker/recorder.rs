//! Writing a process's history.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::history::{events_file, reads_file};
use crate::truth::appendable;
use crate::{Event, Process, Read};

const UNWRITABLE: &str = "cannot write the history";

pub(super) struct Recorder {
    /// Unbuffered: an emit lost in a kill would weaken the check of every other process.
    events: File,
    /// A kill loses the last few, which are then neither checked nor counted.
    reads: Mutex<BufWriter<File>>,
}

impl Recorder {
    pub fn create(dir: &Path, process: Process) -> io::Result<Self> {
        Ok(Self {
            events: appendable(&events_file(dir, process))?,
            reads: Mutex::new(BufWriter::new(appendable(&reads_file(dir, process))?)),
        })
    }

    pub fn event(&self, event: &Event) {
        let bytes = postcard::to_stdvec(event).expect(UNWRITABLE);
        (&self.events).write_all(&bytes).expect(UNWRITABLE);
    }

    pub fn read(&self, read: &Read) {
        postcard::to_io(read, &mut *self.reads()).expect(UNWRITABLE);
    }

    pub fn flush(&self) {
        self.reads().flush().expect(UNWRITABLE);
    }

    fn reads(&self) -> MutexGuard<'_, BufWriter<File>> {
        self.reads.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
