//! Plans that a session reuses for simple queries which differ only in their literals.
//!
//! Nothing here fails for a fault of the statement. Whenever a kept plan will not do, the statement takes the ordinary
//! path, which finds its answer or its error.

mod cache;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use lockpoint_planner::ast::Statement;
use lockpoint_planner::optimize::PlanCacheMode;
use lockpoint_planner::parameterize::{Example, Shape, Template};
use lockpoint_planner::parse::Backslashes;
use lockpoint_planner::plan::Plan;
use lockpoint_planner::statistics::Statistics;
use lockpoint_types::{Result, Value};

pub(super) use self::cache::SimplePlans;
use super::Session;
use crate::runner::{PlanCache, Prepared};
use crate::settings::Settings;

const TEXT_BYTES_MAX: usize = 16 << 10;

/// What stands for some of the texts of one shape.
pub(super) struct Reusable {
    /// The example that it was made from.
    pub prepared: Rc<Prepared>,
    /// The statement's place in that text.
    range: Range<usize>,
    /// None for `BEGIN`, `COMMIT` and their kin.
    planned: Option<Planned>,
    has_served: Cell<bool>,
}

struct Planned {
    template: Template,
    plan: PlanCache,
    /// The latest that were found to be as good as those that it was made under.
    settings: RefCell<Rc<Settings>>,
    reads_lock: bool,
}

/// What a kept statement is run with.
#[derive(Default)]
pub(super) struct Reuse {
    pub plan: Option<Rc<Plan>>,
    pub parameters: Vec<Value>,
}

impl Reusable {
    /// The statement in a text of its shape, without what surrounds it.
    pub fn statement_in<'a>(&self, text: &'a str) -> &'a str {
        let after = self.prepared.sql.len() - self.range.end;
        &text[self.range.start..text.len() - after]
    }

    fn fits(&self, shape: &Shape, reads_lock: bool) -> bool {
        (self.planned.as_ref())
            .is_none_or(|planned| planned.reads_lock == reads_lock && planned.template.fits(shape))
    }

    fn bytes(&self) -> usize {
        let planned = self.planned.as_ref();
        size_of::<Prepared>()
            + self.prepared.sql.len()
            + planned.map_or(0, |it| it.template.bytes())
    }
}

impl Session {
    /// None if the text is not to be cached.
    pub(super) fn shape_of<'a>(&self, text: &'a str) -> Option<Shape<'a>> {
        let settings = self.settings();
        let may_cache = text.len() <= TEXT_BYTES_MAX
            && settings.backslashes == Backslashes::Ordinary
            && settings.plan_cache_mode == PlanCacheMode::Auto;
        may_cache.then(|| Shape::of(text)).flatten()
    }

    /// What is kept for the text. The statement has then been entered, since its plan depends on its transaction.
    pub(super) fn kept_for(&self, shape: &Shape) -> Result<Option<Rc<Reusable>>> {
        let Some(any) = self.simple_plans.find(shape, |_| true) else {
            return Ok(None);
        };
        self.enter_statement(any.prepared.statement.as_ref())?;
        let reads_lock = self.conditions().reads_lock;
        if any.fits(shape, reads_lock) {
            return Ok(Some(any));
        }
        Ok(self
            .simple_plans
            .find(shape, |kept| kept.fits(shape, reads_lock)))
    }

    /// Reads the literals and locks the relations, in the order in which planning would.
    pub(super) fn reuse(&self, reusable: &Rc<Reusable>, shape: &Shape) -> Result<Option<Reuse>> {
        let Some(planned) = &reusable.planned else {
            return Ok(Some(Reuse::default()));
        };
        self.refresh_catalog();
        if self.holds(planned) {
            let read = || self.with_planner(|cx| planned.template.parameters(cx, shape));
            let Some(parameters) = self.rehearse(read)? else {
                return Ok(None);
            };
            let plan = planned.plan.current(self, |cx| planned.template.plan(cx))?;
            self.lock_relations_of(&plan)?;
            if planned.plan.is_current(self) {
                self.simple_plans.note_use(shape, reusable);
                let plan = Some(plan);
                return Ok(Some(Reuse { plan, parameters }));
            }
        }
        self.simple_plans.forget(shape, reusable);
        Ok(None)
    }

    /// Whether its text would be bound and planned now as it was then.
    fn holds(&self, planned: &Planned) -> bool {
        let now = self.settings();
        let then = planned.settings.replace(now.clone());
        planned.plan.is_current(self) && (Rc::ptr_eq(&then, &now) || then.plans_like(&now))
    }

    /// Notes a statement that was a whole query, and has just been prepared as it stands.
    pub(super) fn note_simple_query(
        &self,
        shape: &Shape,
        range: Range<usize>,
        prepared: &Rc<Prepared>,
        plan: Option<&Plan>,
    ) -> Result<()> {
        let query = match (&prepared.statement, plan) {
            (Some(Statement::Dml(statement)), Some(plan)) => Some((statement, plan)),
            (Some(Statement::Transaction(_)), _) if shape.literals().next().is_none() => None,
            _ => return Ok(()),
        };
        let Some(varying) = self.simple_plans.note_miss(shape) else {
            return Ok(());
        };
        let mut planned = None;
        if let Some((statement, plan)) = query {
            let example = Example {
                shape,
                statement,
                plan,
                transient_reads: &|| self.statement.rehearsal.transient_reads(),
            };
            planned = self.plan_template(example, &varying)?;
            if planned.is_none() {
                return Ok(());
            }
        }
        let reusable = Reusable {
            prepared: prepared.clone(),
            range,
            planned,
            has_served: Cell::new(false),
        };
        self.simple_plans.keep(shape, reusable);
        Ok(())
    }

    fn plan_template(&self, example: Example, varying: &[usize]) -> Result<Option<Planned>> {
        let epoch = self.plan_epoch();
        let make = || self.with_planner(|cx| Template::of(cx, example, varying));
        let Some((template, first_plan)) = self.rehearse(make)? else {
            return Ok(None);
        };
        let plan = PlanCache::default();
        plan.current(self, |_| Ok(first_plan))?;
        Ok((self.plan_epoch() == epoch).then(|| Planned {
            template,
            plan,
            settings: RefCell::new(self.settings()),
            reads_lock: self.conditions().reads_lock,
        }))
    }
}
