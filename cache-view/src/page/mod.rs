//! One document that holds its style and scripts. The static page also holds its graph, and asks
//! the network for nothing. The live page holds no data, and asks the admin routes for all of it.

use crate::data::Graph;

const STYLE: &str = concat!(include_str!("page.css"), include_str!("board.css"));

/// Functions only. All of a page's scripts share one module's scope.
const DRAWING: &str = concat!(
    include_str!("model.js"),
    include_str!("words.js"),
    include_str!("layout.js"),
    include_str!("board.js"),
    include_str!("wires.js"),
    include_str!("details.js"),
    include_str!("sql.js"),
    include_str!("keyboard.js"),
);

/// Draws `graph`, which an earlier script has defined.
const MAIN: &str = include_str!("main.js");

impl Graph {
    /// A whole HTML document that works offline.
    pub fn to_html(&self) -> String {
        // Without `<`, no text can end the script element or open a comment in it.
        let graph = self.to_json().replace('<', "\\u003c");
        format!(
            include_str!("page.html"),
            policy = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:",
            nonce = "",
            style = STYLE,
            insert =
                format_args!("<script id=\"graph\" type=\"application/json\">\n{graph}</script>\n"),
            script = [DRAWING, include_str!("offline.js"), MAIN].concat(),
        )
    }
}

/// The page that `cache-admin` serves. It is the same for every cache, so anyone may see it.
#[derive(Debug)]
#[non_exhaustive]
pub struct LivePage {
    /// The document.
    pub html: String,
    /// The value of its `Content-Security-Policy` header.
    pub policy: String,
}

impl LivePage {
    /// `nonce` must be random, and new for each response.
    pub fn new(nonce: u128) -> Self {
        let policy = format!(
            "default-src 'none'; script-src 'nonce-{nonce:032x}'; style-src 'nonce-{nonce:032x}'; \
             img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
             require-trusted-types-for 'script'"
        );
        let script = [
            DRAWING,
            include_str!("live/server.js"),
            MAIN,
            include_str!("live/history.js"),
            include_str!("live/numbers.js"),
            include_str!("live/update.js"),
            include_str!("live/findings.js"),
            include_str!("live/modes.js"),
            include_str!("live/controls.js"),
            include_str!("live/tiles.js"),
            include_str!("live/nodes.js"),
            include_str!("live/panel.js"),
            include_str!("live/poll.js"),
        ];
        let html = format!(
            include_str!("page.html"),
            policy = policy,
            nonce = format_args!(" nonce=\"{nonce:032x}\""),
            style = [STYLE, include_str!("live/live.css")].concat(),
            insert = include_str!("live/bar.html"),
            script = script.concat(),
        );
        Self {
            html,
            // Only a header may say this.
            policy: policy + "; frame-ancestors 'none'",
        }
    }
}
