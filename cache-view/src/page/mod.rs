//! One page that holds its data, style and scripts, and asks the network for nothing.

use crate::Graph;

/// The files share one module's scope, in this order.
const SCRIPT: &str = concat!(
    include_str!("model.js"),
    include_str!("words.js"),
    include_str!("layout.js"),
    include_str!("board.js"),
    include_str!("wires.js"),
    include_str!("details.js"),
    include_str!("keyboard.js"),
    include_str!("main.js"),
);

const STYLE: &str = concat!(include_str!("page.css"), include_str!("board.css"));

impl Graph {
    /// A whole HTML document that works offline.
    pub fn to_html(&self) -> String {
        // Without `<`, no text can end the script element or open a comment in it.
        let graph = self.to_json().replace('<', "\\u003c");
        format!(
            include_str!("page.html"),
            style = STYLE,
            graph = graph,
            script = SCRIPT
        )
    }
}
