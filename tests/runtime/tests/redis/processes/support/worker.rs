//! The test's side of a `process_worker` process.

use std::process::Command;

use cache_harness::{Child, Proxy};
use serde::de::DeserializeOwned;

use super::*;

pub struct Worker {
    pub child: Child,
    pub proxy: Proxy,
}

impl Site {
    pub fn worker(&self) -> Worker {
        self.worker_with(|_| {})
    }

    /// Returns once the worker is connected and subscribed.
    pub fn worker_with(&self, adjust: impl FnOnce(&mut Command)) -> Worker {
        let proxy = Proxy::start(&self.redis);
        let mut command = Command::new(env!("CARGO_BIN_EXE_process_worker"));
        adjust(command.arg(proxy.url()).arg(self.db.path()));
        let child = Child::spawn(&mut command);
        let worker = Worker { child, proxy };
        worker.tell(Request::Set(Flow::Run));
        worker
    }
}

impl Worker {
    #[track_caller]
    pub fn ask<T: DeserializeOwned>(&self, request: Request) -> T {
        let answer = self.child.ask(&serde_json::to_string(&request).unwrap());
        serde_json::from_str(&answer).unwrap()
    }

    #[track_caller]
    pub fn tell(&self, request: Request) {
        self.ask(request)
    }

    #[track_caller]
    pub fn begin_reads(&self, entry: Entry, readers: usize) {
        self.tell(Request::BeginReads { entry, readers });
    }

    #[track_caller]
    pub fn join(&self) -> Vec<Option<u64>> {
        self.ask(Request::Join)
    }

    #[track_caller]
    pub fn read(&self, entry: Entry) -> u64 {
        self.begin_reads(entry, 1);
        let [Some(version)] = self.join()[..] else {
            panic!("the read failed");
        };
        version
    }
}
