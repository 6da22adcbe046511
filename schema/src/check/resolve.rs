//! Turns names into positions.

use std::collections::HashMap;

use crate::diagnostic::Code;
use crate::files::Files;
use crate::limits;
use crate::model::IdIx;
use crate::nearest::nearest;
use crate::parse::ast::{Decl, Document};
use crate::report::{Report, listed, shown};
use crate::spanned::{List, Ref};

/// Pairs of characters that one run may compare in search of near names. Without a bound,
/// thousands of unknown names among thousands of keys would take quadratic time.
const SEARCH_BUDGET: usize = 20_000_000;
/// The most declarations that a fix lists.
const LISTED: usize = 8;

pub(super) struct Resolver<'a> {
    pub document: &'a Document,
    pub files: &'a mut Files,
    pub report: &'a mut Report,
    budget: usize,
    guesses: HashMap<(&'static str, String), Miss>,
}

/// What an unknown name may have been meant as.
#[derive(Clone, Copy)]
pub(super) enum Miss {
    Near(usize),
    Nothing,
    Anything,
}

impl<'a> Resolver<'a> {
    pub fn new(document: &'a Document, files: &'a mut Files, report: &'a mut Report) -> Self {
        Resolver {
            document,
            files,
            report,
            budget: SEARCH_BUDGET,
            guesses: HashMap::new(),
        }
    }

    /// The position of the declaration that `name` names. `kind` is its section's name, singular.
    pub fn find<T>(
        &mut self,
        kind: &'static str,
        among: &List<Decl<T>>,
        name: &Ref,
    ) -> Result<usize, Miss> {
        if let Ok(at) = among.binary_search_by(|decl| decl.name.text.cmp(&name.value)) {
            return Ok(at);
        }
        if !among.intact {
            return Err(Miss::Anything);
        }
        let miss = self.guess(kind, among, &name.value);
        let section = format!("[{}s]", kind.replace('-', "_"));
        let mut message = format!("unknown {kind} `{}`", shown(&name.value));
        let fix = if let Miss::Near(at) = miss {
            let meant = shown(&among[at].name.text);
            message += &format!("; did you mean `{meant}`?");
            format!("write `{meant}`, or declare this {kind} under `{section}`")
        } else if (1..=LISTED).contains(&among.len()) {
            let declared = listed(among.iter().map(|decl| &*decl.name.text), "or");
            format!("declare it under `{section}`, or use {declared}")
        } else {
            format!("declare it under `{section}`")
        };
        self.report.add(Code::UnknownName, name.span, message, fix);
        Err(miss)
    }

    fn guess<T>(&mut self, kind: &'static str, among: &[Decl<T>], typed: &str) -> Miss {
        *self
            .guesses
            .entry((kind, typed.to_owned()))
            .or_insert_with(|| {
                let length = typed.len().clamp(8, limits::NAME_BYTES);
                let Some(left) = self.budget.checked_sub(among.len() * length * length) else {
                    return Miss::Anything;
                };
                self.budget = left;
                nearest(typed, among.iter().map(|decl| &*decl.name.text))
                    .map_or(Miss::Nothing, Miss::Near)
            })
    }

    pub fn id(&mut self, name: &Ref) -> Option<IdIx> {
        self.find("id", &self.document.ids, name).ok().map(IdIx)
    }

    pub fn id_name(&self, id: IdIx) -> String {
        shown(&self.document.ids[id.0].name.text)
    }

    pub fn ids(&mut self, names: &List<Ref>, owner: &str) -> List<IdIx> {
        self.more_ids(List::default(), names, owner)
    }

    /// Appends to `ids`, which together may hold no id twice, nor too many.
    pub fn more_ids(&mut self, mut ids: List<IdIx>, names: &List<Ref>, owner: &str) -> List<IdIx> {
        ids.intact &= names.intact;
        for name in names.iter() {
            match self.id(name) {
                None => ids.intact = false,
                Some(id) if ids.contains(&id) => {
                    let message = format!("{owner} has the id `{}` twice", shown(&name.value));
                    self.report.invalid(
                        name.span,
                        message,
                        "remove this one; for two of a kind, declare a second id",
                    );
                    ids.intact = false;
                }
                Some(_) if ids.len() == limits::IDS => {
                    let message = format!("{owner} has more than {} ids", limits::IDS);
                    self.report.add(
                        Code::Limit,
                        name.span,
                        message,
                        "combine several into one string id",
                    );
                    ids.intact = false;
                    break;
                }
                Some(id) => ids.items.push(id),
            }
        }
        ids
    }

    /// The ids of each scope.
    pub fn scopes(&mut self) -> Vec<List<IdIx>> {
        let scopes = self.document.scopes.iter().map(|scope| {
            self.report.about(&scope.name.text);
            self.ids(scope, "this scope")
        });
        scopes.collect()
    }

    /// Those of `names` that were resolved as `ids`, each with its position.
    pub fn places<'n>(&self, names: &'n [Ref], ids: &[IdIx]) -> Vec<(IdIx, &'n Ref)> {
        let place = |&id: &IdIx| {
            Some((
                id,
                names
                    .iter()
                    .find(|name| name.value == self.document.ids[id.0].name.text)?,
            ))
        };
        ids.iter().filter_map(place).collect()
    }
}
