//! The page as an operator sees it.

use std::ops::{Deref, DerefMut};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use cache_harness::{Browser, DEADLINE, Key};
use serde_json::json;

use super::site::{Balancer, TOKEN};

/// Starting a browser takes longer than any test, so they take turns with one.
static BROWSER: LazyLock<Mutex<Browser>> = LazyLock::new(|| Mutex::new(Browser::start()));

/// When dropped, it checks that nothing threw, broke the page's policy or left the admin routes.
pub struct Tab {
    browser: MutexGuard<'static, Browser>,
    address: String,
}

impl Tab {
    pub fn open(url: &str) -> Self {
        let mut browser = BROWSER.lock().unwrap_or_else(PoisonError::into_inner);
        browser.open("about:blank");
        browser.prefer_dark(false);
        browser.open(url);
        let origin = url.split('/').take(3).collect::<Vec<_>>().join("/");
        let address = origin + Balancer::PREFIX;
        Self { browser, address }
    }

    pub fn signed_in(site: &Balancer) -> Self {
        let mut tab = Self::open(&site.url("/graph"));
        tab.sign_in(TOKEN);
        tab.sees("#state", "Live");
        tab
    }

    pub fn sign_in(&mut self, token: &str) {
        self.sees("#sign-in", "Admin token");
        self.click("#token");
        self.type_text(token);
        self.press(Key::Enter);
    }

    /// The visible text of all that matches, with single spaces.
    pub fn text(&mut self, selector: &str) -> String {
        let text = self.eval(&format!(
            r"[...document.querySelectorAll({})].filter(each => each.checkVisibility())
                .map(each => each.innerText).join(' ').replace(/\s+/g, ' ')",
            json!(selector)
        ));
        text.as_str().unwrap().to_owned()
    }

    /// Waits for some text, and spares the pause between polls as a return to the tab does.
    #[track_caller]
    pub fn sees(&mut self, selector: &str, wanted: &str) {
        let start = Instant::now();
        loop {
            let text = self.text(selector);
            if text.contains(wanted) {
                return;
            }
            assert!(
                start.elapsed() < DEADLINE,
                "no {wanted:?} in {selector}: {text:?}\n{:?}",
                self.errors()
            );
            self.hurry();
        }
    }

    pub fn hurry(&mut self) {
        self.eval(
            "document.dispatchEvent(new Event('visibilitychange'));
             new Promise(resolve => setTimeout(resolve, 20))",
        );
    }

    pub fn focused(&mut self) -> String {
        let name =
            self.eval("document.activeElement.ariaLabel ?? document.activeElement.textContent");
        name.as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn assert_legible(&mut self) {
        for dark in [true, false] {
            self.prefer_dark(dark);
            assert_eq!(self.faint_text(), [""; 0], "dark: {dark}");
        }
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        if thread::panicking() {
            return;
        }
        // The browser logs each 403, and each poll that finds no server.
        let mut errors = self.errors();
        errors.retain(|error| !error.contains(r#""source":"network""#));
        assert_eq!(errors, [""; 0]);
        let mut requests = self.requests();
        requests.retain(|url| url != "data:," && !url.starts_with(&self.address));
        assert_eq!(requests, [""; 0]);
        // It must not poll a port that another test may get.
        self.browser.open("about:blank");
    }
}

impl Deref for Tab {
    type Target = Browser;
    fn deref(&self) -> &Browser {
        &self.browser
    }
}

impl DerefMut for Tab {
    fn deref_mut(&mut self) -> &mut Browser {
        &mut self.browser
    }
}
