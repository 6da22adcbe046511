//! Diagnostics as workflow commands, which GitHub shows on the lines of a pull request.

use std::io::{self, Write};
use std::path::{MAIN_SEPARATOR, Path};

use cache_schema::plumbing::{Diagnostic, Source};

pub fn annotate(found: &[Diagnostic], source: &Source, out: &mut impl Write) -> io::Result<()> {
    let path = in_repository(Path::new(source.shown_as()));
    let file = property(path.as_deref().unwrap_or(source.shown_as()));
    for found in found {
        let fixes: String = found
            .fixes()
            .iter()
            .flat_map(|fix| ["\nhelp: ", fix])
            .collect();
        writeln!(
            out,
            "::{} file={file},line={},col={},title={}::{}",
            found.severity(),
            found.line(),
            found.column(),
            found.code(),
            data(&format!("{}{fixes}", found.message())),
        )?;
    }
    Ok(())
}

/// GitHub wants a path from the repository's root, wherever the step runs.
fn in_repository(path: &Path) -> Option<String> {
    let root = Path::new(&std::env::var_os("GITHUB_WORKSPACE")?)
        .canonicalize()
        .ok()?;
    let path = path.canonicalize().ok()?;
    Some(
        path.strip_prefix(root)
            .ok()?
            .to_str()?
            .replace(MAIN_SEPARATOR, "/"),
    )
}

fn data(text: &str) -> String {
    text.replace('%', "%25")
        .replace('\r', "%0D")
        .replace('\n', "%0A")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}
