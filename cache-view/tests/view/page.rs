//! The page as a person sees it.

use std::ops::{Deref, DerefMut};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread;

use cache_harness::Browser;
use cache_view::plumbing::Graph;
use serde_json::json;

/// Starting a browser takes longer than any test, so they take turns with one.
static BROWSER: LazyLock<Mutex<Browser>> = LazyLock::new(|| Mutex::new(Browser::start()));

/// When dropped, it checks that the page had no error and asked for nothing but itself.
pub struct Page(MutexGuard<'static, Browser>);

impl Page {
    pub fn of(graph: &Graph) -> Self {
        Self::at(graph, "")
    }

    pub fn at(graph: &Graph, fragment: &str) -> Self {
        let mut browser = BROWSER.lock().unwrap_or_else(PoisonError::into_inner);
        browser.prefer_dark(false);
        browser.set_width(1440);
        browser.show(&graph.to_html(), fragment);
        Self(browser)
    }

    pub fn pick(&mut self, kind: &str, name: &str) {
        self.click(&format!(".node.{kind}[title='{name}']"));
    }

    /// The names of the visible nodes that match a selector, sorted.
    pub fn names(&mut self, selector: &str) -> Vec<String> {
        let names = self.eval(&format!(
            "[...document.querySelectorAll({})].filter(node => node.checkVisibility())
                .map(node => node.querySelector('.name').textContent).sort()",
            json!(selector)
        ));
        serde_json::from_value(names).unwrap()
    }

    pub fn lit(&mut self, kind: &str) -> Vec<String> {
        self.names(&format!(".node.{kind}[data-state=lit]"))
    }

    /// What a screen reader would call the element that has the focus.
    pub fn focused(&mut self) -> String {
        self.string("document.activeElement.ariaLabel ?? document.activeElement.textContent")
    }

    pub fn text(&mut self, selector: &str) -> String {
        self.string(&format!(
            "document.querySelector({}).textContent",
            json!(selector)
        ))
    }

    pub fn style(&mut self, selector: &str, property: &str) -> String {
        self.string(&format!(
            "getComputedStyle(document.querySelector({})).{property}",
            json!(selector)
        ))
    }

    pub fn string(&mut self, expression: &str) -> String {
        serde_json::from_value(self.eval(expression)).unwrap()
    }

    #[track_caller]
    pub fn assert_details(&mut self, parts: &[&str]) {
        let details = self.string("document.getElementById('details').innerText");
        for part in parts {
            assert!(details.contains(part), "no {part:?} in:\n{details}");
        }
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        if !thread::panicking() {
            assert_eq!(self.errors(), [""; 0]);
            let mut requests = self.requests();
            requests.retain(|url| url != "data:,");
            assert!(
                matches!(&requests[..], [page] if page.starts_with("file:")),
                "{requests:?}"
            );
        }
    }
}

impl Deref for Page {
    type Target = Browser;
    fn deref(&self) -> &Browser {
        &self.0
    }
}

impl DerefMut for Page {
    fn deref_mut(&mut self) -> &mut Browser {
        &mut self.0
    }
}
