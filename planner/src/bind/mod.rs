//! The binder: from a syntax tree to a typed tree.
//!
//! Names, types and overloads are resolved here, once, by the rules of the chapter "Type Conversion" in PostgreSQL's
//! manual. The binder also expands what a statement only refers to: views, defaults and the checks of domains.

mod absent;
mod aggregate;
mod assign;
mod body;
mod coerce;
mod collation;
mod column;
mod conflict;

mod demand;
mod expr;
mod from;
mod function;
mod grouping;
mod immutable;
mod indirection;
mod join;
mod json;
mod json_query;
mod locking;
mod merge;
mod modify;
mod naming;
mod operator;
mod operator_lookup;
mod overload;
mod policy;
mod polymorphic;
mod query;
mod resolved;
mod returning;
mod rule;
mod sample;
mod scope;
mod select;
mod signature;
mod stored;
mod subquery;
mod support;
mod target;
mod traversal;
mod window;
mod with;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use lockpoint_types::{Oid, RecordShape, Result, Type, bail, stack};

pub use body::{body_statement, function_body};
pub use coerce::Coercion;
pub use collation::index_depends_on_icu;
pub(crate) use demand::demands_of_calls;
pub use function::{ProcedureCall, procedure_call};
pub use naming::column_name;
pub use operator_lookup::FoundOperator;
pub(crate) use policy::with_policies;
pub use policy::{check_may_filter, is_subject_to_policies};
pub use polymorphic::Bindings;
pub use rule::rule_action;
pub(crate) use rule::{Rewritten, with_rules};
pub use stored::{
    Place, can_convert, conversion, domain_check, expression, reassigned, stored_expression,
    table_rules,
};
pub(crate) use stored::{partition_keys, table_indexes};
pub use support::{Support, name_suffices, operator_function, support_function};
pub use target::{is_simple_view, writable_columns};

use self::scope::Scope;
use crate::catalog::Relation;
use crate::plan::{Demand, RelationUse};
use crate::tree::{Child, Query, Slot};
use crate::{Context, ast};

/// Views and `BETWEEN` can multiply a short text into a huge tree, so the tree is what is bounded.
const TREE_NODES_MAX: usize = 4_000_000;
const PARAMETERS_MAX: usize = 65_535;

/// What a statement may refer to besides the catalog.
#[derive(Clone, Copy, Default)]
pub struct Inputs<'a> {
    /// The types of `$1`, `$2` and so on; [`Type::UNKNOWN`] where the statement is to decide.
    pub parameters: &'a [Type],
    /// Whether the statement may use parameters beyond those.
    pub more_parameters: bool,
    pub variables: Option<&'a dyn Variables>,
}

/// The names that a function's body adds. Each variable is handed to the plan as a parameter.
pub trait Variables {
    /// The variable that the leading names of a reference denote, with how many names that took.
    fn named(&self, names: &[String]) -> Result<Option<(Variable, usize)>>;

    /// `$number`, counted from 1.
    fn numbered(&self, number: usize) -> Option<Variable>;

    fn on_conflict(&self) -> NameConflict;

    /// The table whose rows a trigger's transition table of this name holds.
    fn transition_table(&self, _name: &str) -> Option<Arc<Relation>> {
        None
    }
}

pub struct Variable {
    /// Its place among the values that the plan is run with.
    pub parameter: usize,
    pub ty: Type,
    pub typmod: i32,
    /// 0 for the default.
    pub collation: Oid,
    /// The fields that a variable of type `record` has at present.
    pub shape: Option<Arc<RecordShape>>,
}

/// What a name means if it is both a variable's and a column's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameConflict {
    Error,
    UseVariable,
    UseColumn,
}

#[derive(Clone, Debug)]
pub struct Bound {
    pub query: Query,
    pub parameters: Vec<Type>,
    pub slot_count: usize,
    pub relations: Vec<(Oid, RelationUse)>,
    pub demands: Vec<Demand>,
}

/// Resolves the names and types of a query or a write. The result lists each relation that it uses, for
/// the caller to lock.
pub fn statement(cx: Context, statement: &ast::Dml, inputs: Inputs) -> Result<Bound> {
    let mut binder = Binder::new(cx, inputs);
    let mut query = binder.dml(statement)?;
    binder.settle_result(&mut query)?;
    binder.finish(query)
}

/// A query of one value: that of `whole` after the part at `path` has been replaced, as `whole[1].f := value` does.
pub fn assignment(
    cx: Context,
    whole: &ast::Expr,
    path: &[ast::Indirection],
    value: &ast::Expr,
    inputs: Inputs,
) -> Result<Bound> {
    let mut binder = Binder::new(cx, inputs);
    let scope = Scope {
        clause: scope::Clause::plain(assign::PROCEDURAL_ASSIGNMENT),
        ..Scope::default()
    };
    let (changed, _) = binder.in_scope(scope, |binder| {
        let before = binder.expr(whole)?;
        let value = binder.expr(value)?;
        binder.store(before, path, value, column_name(whole))
    })?;
    let query = binder.values_query(vec![vec![changed]])?;
    binder.finish(query)
}

struct Binder<'a> {
    cx: Context<'a>,
    inputs: Inputs<'a>,
    parameters: Vec<Type>,
    /// The enclosing queries, innermost last.
    scopes: Vec<Scope>,
    /// For each slot, the depth of the scope whose rows fill it. That decides which query an aggregate belongs to.
    slot_levels: Vec<usize>,
    /// The fields of the slots of type `record`, where they are known.
    slot_shapes: HashMap<Slot, Arc<RecordShape>>,
    /// For the slot of a volatile aggregate or window call that repeats an earlier one, the slot of that one. Each is
    /// computed by itself, yet `ORDER BY` knows them for the same expression.
    repeated_calls: HashMap<Slot, Slot>,
    relations: Vec<(Oid, RelationUse)>,
    mentions: Vec<demand::Mention>,
    demands: Vec<Demand>,
    /// The role for which a policy is being bound.
    policy_role: Option<Oid>,
    /// The owner of the relation whose rule is being bound.
    rule_owner: Option<Oid>,
    /// The views being expanded, to catch one that refers to itself.
    open_views: Vec<Oid>,
    /// The names given to joins, which the tree does not keep.
    join_aliases: Vec<String>,
    /// The sources of the stored SQL that is being bound.
    numbered_sources: BTreeMap<u32, resolved::NumberedSource>,
    /// See [`body_statement`].
    is_as_written: bool,
    tree_nodes: usize,
}

impl<'a> Binder<'a> {
    fn new(cx: Context<'a>, inputs: Inputs<'a>) -> Self {
        Self {
            cx,
            inputs,
            parameters: inputs.parameters.to_vec(),
            scopes: Vec::new(),
            slot_levels: Vec::new(),
            slot_shapes: HashMap::new(),
            repeated_calls: HashMap::new(),
            relations: Vec::new(),
            mentions: Vec::new(),
            demands: Vec::new(),
            policy_role: None,
            rule_owner: None,
            open_views: Vec::new(),
            join_aliases: Vec::new(),
            numbered_sources: BTreeMap::new(),
            is_as_written: false,
            tree_nodes: 0,
        }
    }

    /// Leaves the types of untyped result columns open; see [`Binder::settle_result`].
    fn dml(&mut self, statement: &ast::Dml) -> Result<Query> {
        match statement {
            ast::Dml::Query(query) => self.untyped_query(query),
            ast::Dml::Insert(insert) => {
                self.with(insert.with.as_ref(), |binder| binder.insert(insert))
            }
            ast::Dml::Update(update) => {
                self.with(update.with.as_ref(), |binder| binder.update(update))
            }
            ast::Dml::Delete(delete) => {
                self.with(delete.with.as_ref(), |binder| binder.delete(delete))
            }
            ast::Dml::Merge(merge) => self.merge(merge),
            ast::Dml::Stored(sql) => self.stored_statement(sql),
        }
    }

    fn finish(mut self, query: Query) -> Result<Bound> {
        if let Some(position) = self.parameters.iter().position(|ty| *ty == Type::UNKNOWN) {
            bail!(
                INDETERMINATE_DATATYPE,
                "could not determine data type of parameter ${}",
                position + 1
            );
        }
        let mut demands = self.settle_mentions(Child::Query(&query), 0);
        demands.splice(0..0, self.demands);
        Ok(Bound {
            demands,
            query,
            parameters: self.parameters,
            slot_count: self.slot_levels.len(),
            relations: self.relations,
        })
    }

    fn new_slot(&mut self) -> Slot {
        self.tree_nodes += 1;
        self.slot_levels.push(self.scopes.len());
        Slot(self.slot_levels.len() as u32 - 1)
    }

    /// Called once for each node that is built by recursion.
    fn descend(&mut self) -> Result<()> {
        self.tree_nodes += 1;
        if self.tree_nodes > TREE_NODES_MAX {
            bail!(
                STATEMENT_TOO_COMPLEX,
                "statement is too complex: it expands to more than {TREE_NODES_MAX} parts"
            );
        }
        stack::check()
    }

    fn use_relation(&mut self, oid: Oid, usage: RelationUse) {
        if !self.relations.contains(&(oid, usage)) {
            self.relations.push((oid, usage));
        }
    }
}
