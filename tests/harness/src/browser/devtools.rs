//! Chromium's DevTools protocol over a pair of pipes: JSON messages, each ended by a zero byte.

use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, ChildStdout};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use serde_json::{Value, json};

use crate::wait::DEADLINE;

#[derive(Debug)]
pub(super) struct DevTools {
    input: ChildStdin,
    output: Receiver<Value>,
    calls: u64,
    /// The page that calls are addressed to.
    pub session: Option<Value>,
    /// The notifications so far.
    pub events: Vec<Value>,
}

impl DevTools {
    pub fn new((input, pipe): (ChildStdin, ChildStdout)) -> Self {
        let (sender, output) = mpsc::channel();
        // A thread, so that a wait for a message can have a deadline.
        thread::spawn(move || {
            let frames = BufReader::new(pipe).split(0).map_while(Result::ok);
            frames
                .map_while(|frame| serde_json::from_slice(&frame).ok())
                .try_for_each(|message| sender.send(message))
        });
        Self {
            input,
            output,
            calls: 0,
            session: None,
            events: Vec::new(),
        }
    }

    #[track_caller]
    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": params });
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        self.input
            .write_all(format!("{call}\0").as_bytes())
            .expect("Chromium has ended");
        loop {
            let mut message = self.receive(method);
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{method} failed: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// The parameters of each notification of this kind so far.
    pub fn seen(&self, method: &str) -> impl Iterator<Item = &Value> {
        let chosen = self
            .events
            .iter()
            .filter(move |event| event["method"] == method);
        chosen.map(|event| &event["params"])
    }

    #[track_caller]
    pub fn wait_for(&mut self, method: &str, is_it: impl Fn(&Value) -> bool) {
        while !self.seen(method).any(&is_it) {
            let message = self.receive(method);
            self.events.push(message);
        }
    }

    #[track_caller]
    fn receive(&self, awaited: &str) -> Value {
        match self.output.recv_timeout(DEADLINE) {
            Ok(message) => message,
            Err(error) => panic!("no word from Chromium on {awaited}: {error}"),
        }
    }
}
