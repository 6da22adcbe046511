//! Diagnostics as workflow commands, which GitHub shows on the lines of a pull request.

use std::io::{self, Write};
use std::path::{MAIN_SEPARATOR, Path};

use cache_schema::plumbing::Diagnostic;

pub fn annotate(found: &[Diagnostic], out: &mut impl Write) -> io::Result<()> {
    let path = |file: &str| in_repository(Path::new(file)).unwrap_or_else(|| file.to_owned());
    for found in found {
        let file = property(&path(found.file()));
        // An annotation has one place, so the others go into its text.
        let notes = found.labels().iter().map(|label| {
            let (at, text) = (label.place(), label.text());
            format!(
                "\nnote: {}:{}:{}: {text}",
                path(at.file()),
                at.line(),
                at.column()
            )
        });
        let notes: String = notes.collect();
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
            data(&format!("{}{notes}{fixes}", found.message())),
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
