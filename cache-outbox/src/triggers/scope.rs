//! Which triggers a repair may drop.

use super::PREFIX;

/// The names that start with one of `prefixes` and with none of `spared`. Neither needs quoting.
#[derive(Clone)]
pub(super) struct Scope {
    pub prefixes: Vec<String>,
    pub spared: Vec<String>,
}

impl Scope {
    /// The triggers of declared tables, whichever build made them.
    pub fn declared() -> Self {
        Self {
            prefixes: vec![PREFIX.to_owned()],
            spared: Vec::new(),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        let starts = |prefix: &String| name.starts_with(prefix);
        self.prefixes.iter().any(starts) && !self.spared.iter().any(starts)
    }

    /// The same as a condition on the column `name`.
    pub fn on_postgres(&self, name: &str) -> String {
        let starts =
            |prefixes: &[String]| format!("{name}::text ^@ ANY ('{{{}}}')", prefixes.join(","));
        format!(
            "{} AND NOT {}",
            starts(&self.prefixes),
            starts(&self.spared)
        )
    }
}
