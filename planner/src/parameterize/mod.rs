//! Statements that differ only in some of their literals, and can therefore share a plan.
//!
//! A [`Template`] is a statement that was bound with parameters in the place of those literals. A literal is let vary
//! only if, for the text at hand, that gives the very tree and the same reading of tables as the literal itself, and if
//! no [`hazard`] says that another value could give others. All other literals must be equal.

mod arguments;
mod hazard;
mod shape;
#[cfg(test)]
mod tests;

use std::ops::Range;

use lockpoint_types::{Result, Type, Value};

use self::arguments::{Arguments, substitute};
pub use self::shape::Shape;
use crate::bind::{self, Bound, Inputs};
use crate::optimize::{self, PlanCacheMode};
use crate::plan::{Plan, RelationUse};
use crate::statistics::is_interruption;
use crate::tree::{Child, ChildMut, Expr, ExprKind};
use crate::{Context, ast, parse};

/// Each binds, and perhaps plans, the statement once more.
const ATTEMPTS_MAX: usize = 24;
/// Some checks take time in proportion to the product of these two.
const TREE_NODES_MAX: usize = 5000;
const TREE_HEIGHT_MAX: usize = 64;
/// Roughly, over the syntax tree, the bound tree and the plan.
const BYTES_PER_NODE: usize = 600;

pub struct Template {
    /// The position among the shape's literals, and the text, of each that must be equal.
    fixed: Vec<(usize, Box<str>)>,
    /// The position of each of the others, and the type as which it is read.
    varying: Vec<(usize, Type)>,
    arguments: Arguments,
    statement: Bound,
    bytes: usize,
}

/// A statement that has just been planned as it stands.
#[derive(Clone, Copy)]
pub struct Example<'a> {
    pub shape: &'a Shape<'a>,
    pub statement: &'a ast::Dml,
    pub plan: &'a Plan,
    /// A number that changes whenever the environment is asked for something that time may change, as `'now'` does.
    pub transient_reads: &'a dyn Fn() -> u64,
}

impl Template {
    /// One in which as many of the `wanted` literals vary as safely can, with its plan. It fails only if interrupted.
    pub fn of(cx: Context, example: Example, wanted: &[usize]) -> Result<Option<(Template, Plan)>> {
        let has_rules = |&(relation, used): &(_, _)| {
            used == RelationUse::Write && cx.catalog.rules(relation).next().is_some()
        };
        let bound = bind::statement(cx, example.statement, Inputs::default());
        let Some(written) = unless_failed(bound.map(Some))? else {
            return Ok(None);
        };
        if written.relations.iter().any(has_rules) {
            return Ok(None);
        }
        let mut search = Search {
            cx,
            example,
            written,
            attempts: 0,
            admitted: Vec::new(),
            best: None,
        };
        search.admit(wanted)?;
        match search.best {
            None if !wanted.is_empty() => unless_failed(search.attempt(&[])),
            best => Ok(best),
        }
    }

    /// Whether it stands for a text that has the key of its example.
    pub fn fits(&self, shape: &Shape) -> bool {
        (self.fixed.iter()).all(|(position, text)| shape.written(*position) == &**text)
    }

    /// The parameters of its plan, for a text that it fits. None if that text must be planned by itself, if only to
    /// find the right error. It fails only if interrupted.
    pub fn parameters(&self, cx: Context, shape: &Shape) -> Result<Option<Vec<Value>>> {
        let literals = read(cx, shape, &self.varying);
        unless_failed(literals.and_then(|literals| self.arguments.evaluate(cx, literals)))
    }

    /// Plans it again. The catalog must be as it was.
    pub fn plan(&self, cx: Context) -> Result<Plan> {
        optimize::plan(cx, self.statement.clone())
    }

    /// About how much memory it and its plan hold.
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

/// The search for a set of literals that can vary together.
struct Search<'a> {
    cx: Context<'a>,
    example: Example<'a>,
    /// The example, bound with its literals.
    written: Bound,
    attempts: usize,
    admitted: Vec<usize>,
    best: Option<(Template, Plan)>,
}

impl Search<'_> {
    /// Adds all the candidates, or else tries each half of them.
    fn admit(&mut self, candidates: &[usize]) -> Result<()> {
        if self.attempts == ATTEMPTS_MAX {
            return Ok(());
        }
        self.attempts += 1;
        self.cx.env.check_interrupts()?;
        let positions = [&self.admitted[..], candidates].concat();
        if let Some(found) = unless_failed(self.attempt(&positions))? {
            self.best = Some(found);
            self.admitted = positions;
        } else if candidates.len() > 1 {
            let (first, second) = candidates.split_at(candidates.len() / 2);
            self.admit(first)?;
            self.admit(second)?;
        }
        Ok(())
    }

    fn attempt(&self, positions: &[usize]) -> Result<Option<(Template, Plan)>> {
        let cx = self.cx;
        let shape = self.example.shape;
        let Some(mut statement) = self.bind_with_parameters(positions)? else {
            return Ok(None);
        };
        let types = statement.parameters.iter().copied();
        let varying: Vec<_> = positions.iter().copied().zip(types).collect();
        let literals = read(cx, shape, &varying)?;
        if !self.means_the_same(&statement, &literals) || hazard::in_reading(&statement.query) {
            return Ok(None);
        }

        let arguments = Arguments::hoist(cx, &mut statement, &literals)?;
        let mut folded = statement.query.clone();
        optimize::fold(cx, ChildMut::Query(&mut folded))?;
        let Some(parameters) = arguments.evaluate(cx, literals)? else {
            return Ok(None);
        };
        if arguments::has_more_to_hoist(cx, &mut folded, &parameters)?
            || hazard::in_planning(cx, &folded)
        {
            return Ok(None);
        }

        let plan = optimize::plan(cx, statement.clone())?;
        let custom = optimize::for_values(cx, &plan, &parameters, PlanCacheMode::Auto)?;
        if custom.as_ref().unwrap_or(&plan).outline() != self.example.plan.outline() {
            return Ok(None);
        }
        let fixed = (shape.literals().enumerate())
            .filter(|(position, _)| !positions.contains(position))
            .map(|(position, text)| (position, text.into()));
        let mut bytes = shape.text.len() + arguments.size() * BYTES_PER_NODE;
        Child::Query(&folded).walk(&mut |part| {
            bytes += BYTES_PER_NODE;
            match part {
                Child::Expr(expr) => bytes += expr.as_const().map_or(0, Value::heap_size),
                Child::Query(_) => bytes += plan.relations.len() * BYTES_PER_NODE,
            }
        });
        let template = Template {
            fixed: fixed.collect(),
            varying,
            arguments,
            statement,
            bytes,
        };
        Ok(Some((template, plan)))
    }

    /// None if the literals that stay would not read the same another time.
    fn bind_with_parameters(&self, positions: &[usize]) -> Result<Option<Bound>> {
        let shape = self.example.shape;
        let literals = positions.iter().map(|&position| &shape.literals[position]);
        let (places, types): (Vec<Range<usize>>, Vec<Type>) = literals
            .map(|literal| (literal.bytes.clone(), literal.kind.ty()))
            .unzip();
        let ast::Statement::Dml(dml) = parse::with_parameters(shape.text, &places)? else {
            return Ok(None);
        };
        let inputs = Inputs {
            parameters: &types,
            ..Inputs::default()
        };
        let before = (self.example.transient_reads)();
        let bound = bind::statement(self.cx, &dml, inputs)?;
        let is_lasting = (self.example.transient_reads)() == before;
        let mut nodes_left = TREE_NODES_MAX;
        let is_small = is_within(Child::Query(&bound.query), &mut nodes_left, TREE_HEIGHT_MAX);
        Ok((is_lasting && is_small).then_some(bound))
    }

    /// A parameter that is not in the tree has been used up by the parser or the binder, which may have needed its value.
    fn means_the_same(&self, statement: &Bound, literals: &[Value]) -> bool {
        let mut is_used = vec![false; literals.len()];
        Child::Query(&statement.query).walk(&mut |part| {
            if let Child::Expr(Expr {
                kind: ExprKind::Parameter(index),
                ..
            }) = part
            {
                is_used[*index] = true;
            }
        });
        let mut query = statement.query.clone();
        substitute(ChildMut::Query(&mut query), literals);
        !is_used.contains(&false)
            && query == self.written.query
            && statement.relations == self.written.relations
            && statement.demands == self.written.demands
    }
}

fn is_within(part: Child, nodes_left: &mut usize, height: usize) -> bool {
    if *nodes_left == 0 || height == 0 {
        return false;
    }
    *nodes_left -= 1;
    let mut fits = true;
    let mut visit = |child| fits = fits && is_within(child, nodes_left, height - 1);
    match part {
        Child::Expr(expr) => expr.each_child(&mut visit),
        Child::Query(query) => query.each_child(&mut visit),
    }
    fits
}

fn read(cx: Context, shape: &Shape, varying: &[(usize, Type)]) -> Result<Vec<Value>> {
    let read = |&(position, ty)| shape.read(position, ty, cx.env);
    varying.iter().map(read).collect()
}

/// Any error but an interruption is left for the statement itself to meet.
fn unless_failed<T>(outcome: Result<Option<T>>) -> Result<Option<T>> {
    match outcome {
        Err(error) if !is_interruption(&error) => Ok(None),
        outcome => outcome,
    }
}
