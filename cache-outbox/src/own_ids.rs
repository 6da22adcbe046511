//! Ids whose type is the user's own. It may spell an id otherwise than a column does, such as in
//! lower case, and entries are named by its spelling.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cache_runtime::plumbing::{Carried, IdIx, IdValue, Occurrence, OwnIdType};

#[derive(Clone, Copy)]
pub(crate) struct OwnIds(pub &'static [OwnIdType]);

impl OwnIds {
    /// `value` after a trip through its type, if that changes it.
    pub fn respell(self, id: IdIx, value: &IdValue<'_>) -> Option<IdValue<'static>> {
        let own = self.0.iter().find(|own| own.id == id)?;
        let respelled = catch_unwind(AssertUnwindSafe(|| (own.respell)(value)));
        respelled.ok()?.filter(|respelled| respelled != value)
    }

    /// The same for an event. Apply both, since a type can also be made without its conversion.
    pub fn respell_event(self, event: &Occurrence) -> Option<Occurrence> {
        let mut respelled = None;
        for (at, (id, carried)) in event.carried.iter().enumerate() {
            if let Carried::One(value) = carried
                && let Some(value) = self.respell(*id, value)
            {
                respelled.get_or_insert_with(|| event.clone()).carried[at].1 = Carried::One(value);
            }
        }
        respelled
    }

    /// Whether the id's type gives texts that differ in case one spelling.
    pub fn ignores_case(self, id: IdIx) -> bool {
        let [lower, mixed] = ["example", "Example"].map(|text| {
            let value = IdValue::String(text.into());
            self.respell(id, &value).unwrap_or(value)
        });
        lower == mixed
    }
}
