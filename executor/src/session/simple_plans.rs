//! Plans that a session reuses for simple queries which differ only in their numbers.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hasher};
use std::rc::Rc;

use foldhash::HashMap;
use lockpoint_planner::ast::Statement;
use lockpoint_planner::catalog::RelationKind;
use lockpoint_planner::parameterize::ParameterizedText;
use lockpoint_planner::plan::Plan;
use lockpoint_types::{Result, Type, Value};

use super::Session;
use crate::runner::Prepared;

const TEXT_BYTES_MAX: usize = 1000;
const ENTRIES_MAX: usize = 256;

/// By a hash of the text without its digits. It only finds a candidate, which is then compared in full.
#[derive(Default)]
pub(super) struct SimplePlans(RefCell<HashMap<u64, Entry>>);

enum Entry {
    /// Once, or since it last had a plan. A statement that never comes again is not worth a second plan.
    Seen,
    Unfit,
    Planned(Rc<Reusable>),
}

pub(super) struct Reusable {
    parameterized: ParameterizedText,
    pub prepared: Rc<Prepared>,
    pub plan: Rc<Plan>,
    epoch: u64,
}

impl SimplePlans {
    pub fn key_of(&self, text: &str) -> Option<u64> {
        let mut hasher = self.0.borrow().hasher().build_hasher();
        let pieces = (text.len() <= TEXT_BYTES_MAX).then(|| {
            text.as_bytes()
                .split(|it| it.is_ascii_digit() || *it == b'-')
        })?;
        for piece in pieces.filter(|piece| !piece.is_empty()) {
            hasher.write(piece);
        }
        Some(hasher.finish())
    }

    pub fn find(&self, key: u64, text: &str) -> Option<(Rc<Reusable>, Vec<Value>)> {
        match self.0.borrow().get(&key)? {
            Entry::Planned(reusable) => Some((
                reusable.clone(),
                reusable.parameterized.parameters_for(text)?,
            )),
            Entry::Seen | Entry::Unfit => None,
        }
    }
}

impl Session {
    /// Locks the plan's table, and returns whether the plan still holds. If not, it is forgotten.
    pub(super) fn lock_reusable(&self, key: u64, reusable: &Reusable) -> Result<bool> {
        self.refresh_catalog();
        if self.plan_epoch() == reusable.epoch {
            self.lock_relations_of(&reusable.plan)?;
        }
        let holds = self.plan_epoch() == reusable.epoch;
        if !holds {
            self.simple_plans.0.borrow_mut().remove(&key);
        }
        Ok(holds)
    }

    /// Notes a statement that was a whole query, and has just been planned as it stands.
    pub(super) fn note_simple_plan(&self, key: u64, text: &str, prepared: &Prepared, plan: &Plan) {
        let entry = match self.simple_plans.0.borrow().get(&key) {
            None => Some(Entry::Seen),
            Some(Entry::Seen) => None,
            Some(Entry::Unfit | Entry::Planned(_)) => return,
        };
        let entry = entry
            .or_else(|| self.reusable(text, prepared, plan).map(Entry::Planned))
            .unwrap_or(Entry::Unfit);
        let mut entries = self.simple_plans.0.borrow_mut();
        if entries.len() == ENTRIES_MAX {
            entries.clear();
        }
        entries.insert(key, entry);
    }

    /// The order of a join depends on the tables' sizes, and the use of a partial index on the numbers themselves.
    fn reusable(&self, text: &str, prepared: &Prepared, plan: &Plan) -> Option<Rc<Reusable>> {
        let (&[(table, _)], Some(Statement::Dml(statement))) =
            (&plan.relations[..], &prepared.statement)
        else {
            return None;
        };
        let catalog = self.catalog();
        let has_partial_index = catalog
            .indexes(table)
            .filter_map(|it| it.as_index())
            .any(|it| it.predicate.is_some());
        if has_partial_index || catalog.relation(table)?.kind != RelationKind::Table {
            return None;
        }
        let mut statement = statement.clone();
        let parameterized = ParameterizedText::extract(text, &mut statement)?;
        let types = vec![Type::INT4; parameterized.parameter_count()];
        let epoch = self.plan_epoch();
        let prepared = Rc::new(
            self.prepare(text.into(), Some(Statement::Dml(statement)), types, false)
                .ok()?,
        );
        Some(Rc::new(Reusable {
            parameterized,
            plan: prepared.plan_so_far()?,
            prepared,
            epoch,
        }))
    }
}
