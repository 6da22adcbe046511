//! Headless Chromium, driven as a person would: by the mouse and the keyboard.

mod devtools;

use std::fs;
use std::process::{Command, Stdio};

use rustix::process::{Signal, geteuid};
use serde_json::{Value, json};

use self::devtools::DevTools;
use crate::locate;
use crate::process::Process;
use crate::watchdog::Scratch;

const FLAGS: &[&str] = &[
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    // The flags above still leave it looking up its maker's hosts.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

fn window(width: u32) -> Value {
    json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false })
}

/// A key that does something other than type.
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs, reason = "they are named as in `KeyboardEvent.key`")]
pub enum Key {
    Tab = 9,
    Enter = 13,
    Escape = 27,
    End = 35,
    Home = 36,
    ArrowLeft = 37,
    ArrowUp = 38,
    ArrowRight = 39,
    ArrowDown = 40,
}

/// A browser with one tab of 1440 by 900 pixels.
#[derive(Debug)]
pub struct Browser {
    tools: DevTools,
    pages_shown: usize,
    _process: Process,
    scratch: Scratch,
}

impl Browser {
    /// Starts Chromium with an empty profile.
    #[track_caller]
    pub fn start() -> Self {
        let binary = locate::chromium().unwrap_or_else(|problem| panic!("{problem}"));
        let scratch = Scratch::new();
        let mut command = Command::new("/bin/sh");
        command
            // Chromium reads the protocol from descriptor 3, and writes it to 4.
            .args([
                "-c",
                r#"exec "$@" 3<&0 4>&1 </dev/null >/dev/null"#,
                "chromium",
            ])
            .arg(binary)
            .args(FLAGS)
            .arg(format!(
                "--user-data-dir={}",
                scratch.path().join("profile").display()
            ))
            // Its sandbox refuses to start as root.
            .args(geteuid().is_root().then_some("--no-sandbox"))
            .arg("about:blank")
            .env("TMPDIR", scratch.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut process = Process::spawn(&mut command, Signal::KILL);
        let mut tools = DevTools::new(process.take_pipes().expect("both are piped"));
        let tab = tools.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        tools.session = Some(tools.call("Target.attachToTarget", attach)["sessionId"].take());
        for domain in ["Page", "Runtime", "Network", "Log"] {
            tools.call(&format!("{domain}.enable"), json!({}));
        }
        tools.call("Page.setLifecycleEventsEnabled", json!({ "enabled": true }));
        tools.call("Emulation.setDeviceMetricsOverride", window(1440));
        tools.call(
            "Emulation.setFocusEmulationEnabled",
            json!({ "enabled": true }),
        );
        Self {
            tools,
            pages_shown: 0,
            _process: process,
            scratch,
        }
    }

    /// Saves a document as a file, and opens it at this fragment, which may be empty.
    #[track_caller]
    pub fn show(&mut self, html: &str, fragment: &str) {
        self.pages_shown += 1;
        let path = self
            .scratch
            .path()
            .join(format!("{}.html", self.pages_shown));
        fs::write(&path, html).expect("cannot save the page");
        self.open(&format!("file://{}#{fragment}", path.display()));
    }

    /// Loads a page, and forgets the requests and errors of the one before.
    #[track_caller]
    pub fn open(&mut self, url: &str) {
        self.tools.events.clear();
        let outcome = self.tools.call("Page.navigate", json!({ "url": url }));
        assert!(
            outcome["errorText"].is_null(),
            "cannot open {url}: {outcome}"
        );
        self.tools.wait_for("Page.lifecycleEvent", |event| {
            event["name"] == "load" && event["loaderId"] == outcome["loaderId"]
        });
    }

    /// The value of a JavaScript expression.
    #[track_caller]
    pub fn eval(&mut self, expression: &str) -> Value {
        let call = json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        let mut outcome = self.tools.call("Runtime.evaluate", call);
        assert!(
            outcome["exceptionDetails"].is_null(),
            "{expression} threw: {outcome}"
        );
        outcome["result"]["value"].take()
    }

    /// Scrolls to the first element that matches a CSS selector, and clicks whatever is at its middle.
    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        let at = self.eval(&format!(
            "{{ const target = document.querySelector({});
                target.scrollIntoView({{ block: 'nearest' }});
                const box = target.getClientRects()[0];
                [box.x + box.width / 2, box.y + box.height / 2] }}",
            json!(selector)
        ));
        for phase in ["mousePressed", "mouseReleased"] {
            let event =
                json!({ "type": phase, "x": at[0], "y": at[1], "button": "left", "clickCount": 1 });
            self.tools.call("Input.dispatchMouseEvent", event);
        }
    }

    /// Presses and releases a key.
    #[track_caller]
    pub fn press(&mut self, key: Key) {
        let text = if matches!(key, Key::Enter) { "\r" } else { "" };
        self.stroke(
            json!({ "key": format!("{key:?}"), "windowsVirtualKeyCode": key as u8, "text": text }),
        );
    }

    /// Types text, one key at a time.
    #[track_caller]
    pub fn type_text(&mut self, text: &str) {
        for c in text.chars() {
            self.stroke(json!({ "key": c, "text": c }));
        }
    }

    #[track_caller]
    fn stroke(&mut self, mut event: Value) {
        for phase in ["keyDown", "keyUp"] {
            event["type"] = phase.into();
            self.tools.call("Input.dispatchKeyEvent", event.clone());
        }
    }

    /// Makes the window this many pixels wide.
    #[track_caller]
    pub fn set_width(&mut self, width: u32) {
        (self.tools).call("Emulation.setDeviceMetricsOverride", window(width));
    }

    /// Sets the colour scheme that the system asks for.
    #[track_caller]
    pub fn prefer_dark(&mut self, dark: bool) {
        let scheme =
            json!({ "name": "prefers-color-scheme", "value": if dark { "dark" } else { "light" } });
        self.tools.call(
            "Emulation.setEmulatedMedia",
            json!({ "features": [scheme] }),
        );
    }

    /// The visible text whose contrast is below WCAG's 4.5 to 1.
    #[track_caller]
    pub fn faint_text(&mut self) -> Vec<String> {
        serde_json::from_value(self.eval(include_str!("faint.js")))
            .expect("it gives a list of text")
    }

    /// The address of all that the page has asked for, itself included.
    pub fn requests(&self) -> Vec<String> {
        let sent = self.tools.seen("Network.requestWillBeSent");
        sent.filter_map(|sent| sent["request"]["url"].as_str().map(str::to_owned))
            .collect()
    }

    /// The page's uncaught exceptions, and the errors that the browser logged, such as a blocked request.
    pub fn errors(&self) -> Vec<String> {
        let logged = self
            .tools
            .seen("Log.entryAdded")
            .filter(|log| log["entry"]["level"] == "error");
        self.tools
            .seen("Runtime.exceptionThrown")
            .chain(logged)
            .map(Value::to_string)
            .collect()
    }
}
