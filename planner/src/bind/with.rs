//! `WITH`. Under `RECURSIVE` a query may name a later one, so each is bound when it is first needed.

use std::rc::Rc;

use lockpoint_types::{Error, Result, Type, bail, error};

use super::Binder;
use super::scope::{Range, RangeColumn, Scope};
use super::traversal;
use crate::ast::{self, CommonTable, Dml, JoinKind, QueryBody, SetOperator};
use crate::catalog::DEFAULT_COLLATION;
use crate::tree::{Body, Child, Cte, From, OutputColumn, Query, Slot, Source, SourceKind};

pub(super) struct CteEntry {
    name: String,
    state: State,
}

enum State {
    Waiting(Rc<CommonTable>),
    /// Being bound, at a point where it must not refer to itself: why not.
    Closed(&'static str),
    /// Its recursive term is being bound.
    Open {
        work_table: Slot,
        columns: Vec<OutputColumn>,
        /// How many of them `SEARCH` and `CYCLE` added.
        added: usize,
    },
    Bound(Box<Cte>),
}

impl Binder<'_> {
    pub(super) fn with(
        &mut self,
        with: Option<&ast::With>,
        body: impl FnOnce(&mut Self) -> Result<Query>,
    ) -> Result<Query> {
        let Some(with) = with else { return body(self) };
        for (position, table) in with.tables.iter().enumerate() {
            let name = &table.name.name;
            let at = table.name.at;
            if with.tables[..position]
                .iter()
                .any(|earlier| earlier.name.name == *name)
            {
                return Err(error!(
                    DUPLICATE_ALIAS,
                    "WITH query name \"{name}\" specified more than once"
                )
                .at(at));
            }
            if !self.scopes.is_empty() && !matches!(table.body, Dml::Query(_)) {
                let message =
                    "WITH clause containing a data-modifying statement must be at the top level";
                return Err(error!(FEATURE_NOT_SUPPORTED, "{message}").at(at));
            }
        }
        let (mut query, scope) = self.in_scope(Scope::default(), |binder| {
            let entry = |table: &CommonTable, state| CteEntry {
                name: table.name.name.clone(),
                state,
            };
            if with.recursive {
                binder.scope().ctes = with
                    .tables
                    .iter()
                    .map(|it| entry(it, State::Waiting(Rc::new(it.clone()))))
                    .collect();
                for position in 0..with.tables.len() {
                    binder.bind_if_waiting(binder.scopes.len() - 1, position)?;
                }
            } else {
                for table in &with.tables {
                    let query = binder.dml(&table.body)?;
                    let cte = binder.cte(table, query, None)?;
                    binder.scope().ctes.push(entry(table, State::Bound(cte)));
                }
            }
            body(binder)
        })?;
        let ctes = scope
            .ctes
            .into_iter()
            .filter_map(|entry| match entry.state {
                State::Bound(cte) => Some(*cte),
                _ => None,
            });
        query.with.splice(0..0, ctes);
        // Ids rise in the order of binding, so each query now comes after those that it reads.
        query.with.sort_by_key(|cte| cte.id);
        Ok(query)
    }

    fn cte(
        &mut self,
        table: &CommonTable,
        mut query: Query,
        work_table: Option<Slot>,
    ) -> Result<Box<Cte>> {
        if work_table.is_none() && !traversal::added_columns(table).is_empty() {
            return Err(Error::syntax("WITH query is not recursive"));
        }
        self.settle_result(&mut query)?;
        let column_names = named_columns(table, &query.columns)?
            .into_iter()
            .map(|column| column.name)
            .collect();
        let name = table.name.name.clone();
        let id = self.new_slot();
        let materialized = table.materialized;
        // No query's rows fill this slot, so reading it makes no aggregate an outer one.
        self.slot_levels[id.index()] = 0;
        Ok(Box::new(Cte {
            name,
            id,
            column_names,
            materialized,
            work_table,
            query,
            references: 0,
        }))
    }

    fn bind_if_waiting(&mut self, level: usize, position: usize) -> Result<()> {
        let State::Waiting(table) = &self.scopes[level].ctes[position].state else {
            return Ok(());
        };
        let table = Rc::clone(table);
        let inner_scopes = self.scopes.split_off(level + 1);
        let outer = self.scopes[level].cte_being_bound.replace(position);
        let cte = self.recursive_cte(&table, level, position);
        self.scopes[level].cte_being_bound = outer;
        self.scopes.extend(inner_scopes);
        self.scopes[level].ctes[position].state = State::Bound(cte?);
        Ok(())
    }

    fn recursive_cte(
        &mut self,
        table: &CommonTable,
        level: usize,
        position: usize,
    ) -> Result<Box<Cte>> {
        let set_state =
            |binder: &mut Self, state| binder.scopes[level].ctes[position].state = state;
        let union = match &table.body {
            Dml::Query(query) => match &query.body {
                QueryBody::SetOperation {
                    operator: SetOperator::Union,
                    all,
                    left,
                    right,
                } => Some((query, *all, left, right)),
                _ => None,
            },
            _ => None,
        };
        let Some((written, all, left, right)) = union else {
            set_state(
                self,
                State::Closed(
                    "does not have the form non-recursive-term UNION [ALL] recursive-term",
                ),
            );
            let query = self.dml(&table.body)?;
            return self.cte(table, query, None);
        };
        set_state(
            self,
            State::Closed("must not refer to itself within its non-recursive term"),
        );
        let work_table = self.new_slot();
        self.slot_levels[work_table.index()] = 0;
        let mut recursive = false;
        let query = self.with(written.with.as_ref(), |binder| {
            binder.query_with_body(written, |binder| {
                let added = traversal::added_columns(table).len();
                let spelled_out = (added > 0)
                    .then(|| binder.traversal_terms(table, left, right))
                    .transpose()?;
                let (left, right) = spelled_out
                    .as_ref()
                    .map_or((&**left, &**right), |(left, right)| (left, right));
                let left = binder.untyped_query(left)?;
                let mut columns = named_columns(table, &left.columns)?;
                for column in columns
                    .iter_mut()
                    .filter(|column| column.ty == Type::UNKNOWN)
                {
                    column.ty = Type::TEXT;
                }
                set_state(
                    binder,
                    State::Open {
                        work_table,
                        columns: columns.clone(),
                        added,
                    },
                );
                let right = binder.untyped_query(right)?;
                if added > 0
                    && right
                        .from()
                        .iter()
                        .flat_map(From::sources)
                        .any(|term| term.columns.len() != columns.len())
                {
                    bail!(
                        SYNTAX_ERROR,
                        "each UNION query must have the same number of columns"
                    );
                }

                recursive = reads_work_table_validly(&right, work_table, &table.name.name)?;
                let union = binder.set_operation(SetOperator::Union, all, left, right)?;
                if recursive {
                    binder.check_recursive_types(&table.name.name, &columns, &union.columns)?;
                }
                Ok(union)
            })
        })?;
        if recursive
            && (!query.order_by.is_empty() || query.limit.is_some() || query.offset.is_some())
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "ORDER BY, LIMIT and OFFSET in a recursive query are not implemented"
            );
        }
        self.cte(table, query, recursive.then_some(work_table))
    }

    fn traversal_terms(
        &mut self,
        table: &CommonTable,
        first: &ast::Query,
        next: &ast::Query,
    ) -> Result<(ast::Query, ast::Query)> {
        let columns = named_columns(table, &self.untyped_query(first)?.columns)?;
        let columns: Vec<String> = columns.into_iter().map(|column| column.name).collect();
        traversal::check_names(table, &columns)?;
        Ok((
            traversal::first_term(table, &columns, first)?,
            traversal::next_term(table, &columns, next)?,
        ))
    }

    fn check_recursive_types(
        &self,
        name: &str,
        first: &[OutputColumn],
        overall: &[OutputColumn],
    ) -> Result<()> {
        let differs = |(first, overall): (&OutputColumn, &OutputColumn)| {
            (first.ty, first.typmod) != (overall.ty, overall.typmod)
        };
        if first.iter().zip(overall).any(|(first, overall)| {
            first.ty == overall.ty
                && first.collation != overall.collation
                && overall.collation != DEFAULT_COLLATION
        }) {
            bail!(
                COLLATION_MISMATCH,
                "a column of recursive query \"{name}\" has another collation in its non-recursive term than overall"
            );
        }
        let Some(position) = first.iter().zip(overall).position(differs) else {
            return Ok(());
        };
        let number = position + 1;
        let first = self.cx.type_name(first[position].ty);
        let overall = self.cx.type_name(overall[position].ty);
        let types = format!("has type {first} in non-recursive term but type {overall} overall");
        Err(error!(
            DATATYPE_MISMATCH,
            "recursive query \"{name}\" column {number} {types}"
        )
        .hint("Cast the output of the non-recursive term to the correct type."))
    }

    pub(super) fn cte_source(&mut self, name: &str) -> Result<Option<(Source, Range)>> {
        let found = self.visible_scopes().find_map(|(level, scope)| {
            Some((level, scope.ctes.iter().position(|it| it.name == name)?))
        });
        let Some((level, position)) = found else {
            return Ok(None);
        };
        self.bind_if_waiting(level, position)?;
        let is_own = self.scopes[level].cte_being_bound == Some(position);
        let mut unlisted = 0;
        let (kind, columns) = match &mut self.scopes[level].ctes[position].state {
            State::Bound(cte) => {
                if matches!(cte.query.body, Body::Modify(_)) && cte.query.columns.is_empty() {
                    bail!(
                        FEATURE_NOT_SUPPORTED,
                        "WITH query \"{name}\" does not have a RETURNING clause"
                    );
                }
                cte.references += 1;
                let columns = cte.query.columns.iter().zip(&cte.column_names);
                let columns = columns.map(|(column, name)| OutputColumn {
                    name: name.clone(),
                    ..column.clone()
                });
                (
                    SourceKind::Cte {
                        id: cte.id,
                        name: name.to_owned(),
                    },
                    columns.collect(),
                )
            }
            _ if !is_own => bail!(
                FEATURE_NOT_SUPPORTED,
                "mutual recursion between WITH items is not implemented"
            ),
            State::Open {
                work_table,
                columns,
                added,
            } => {
                unlisted = *added;
                (
                    SourceKind::WorkTable {
                        id: *work_table,
                        name: name.to_owned(),
                    },
                    columns.clone(),
                )
            }
            State::Closed(reason) => {
                bail!(INVALID_RECURSION, "recursive query \"{name}\" {reason}")
            }
            State::Waiting(_) => return Err(Error::internal("a WITH query was left unbound")),
        };
        let mut own = Vec::with_capacity(columns.len());
        for column in columns {
            let value = self
                .output_column(String::new(), &column.reference())?
                .reference();
            own.push(RangeColumn {
                name: column.name,
                value,
                origin: column.origin,
            });
        }
        let (source, range) = self.source(name, own, kind);
        Ok(Some((source, Range { unlisted, ..range })))
    }
}

fn named_columns(table: &CommonTable, columns: &[OutputColumn]) -> Result<Vec<OutputColumn>> {
    let name = &table.name.name;
    let available = columns.len();
    let specified = table.columns.len();
    if specified > available {
        bail!(
            INVALID_COLUMN_REFERENCE,
            "WITH query \"{name}\" has {available} columns available but {specified} columns specified"
        );
    }
    let mut columns = columns.to_vec();
    for (column, name) in columns.iter_mut().zip(&table.columns) {
        column.name.clone_from(name);
    }
    Ok(columns)
}

/// Whether a recursive term reads its work table. It may do so once, and only where more input cannot mean less output.
fn reads_work_table_validly(term: &Query, work_table: Slot, name: &str) -> Result<bool> {
    let reads = |child: Child| child.free_slots().contains(work_table);
    let is_work_table = |source: &&Source| matches!(source.kind, SourceKind::WorkTable { id, .. } if id == work_table);
    let mut count = 0;
    let mut fault = None;
    Child::Query(term).walk(&mut |part| match part {
        Child::Expr(expr) => expr.each_child(&mut |child| {
            if matches!(child, Child::Query(_)) && reads(child) {
                fault = Some("within a subquery");
            }
        }),
        Child::Query(query) => {
            let direct = query
                .from()
                .iter()
                .flat_map(From::sources)
                .filter(is_work_table)
                .count();
            count += direct;
            match &query.body {
                Body::Select(select)
                    if direct > 0
                        && select
                            .grouping
                            .as_ref()
                            .is_some_and(|it| !it.aggregates.is_empty()) =>
                {
                    fault = Some("beneath an aggregate function");
                }
                Body::Select(select)
                    if select.from.iter().any(|from| outer_joins(from, work_table)) =>
                {
                    fault = Some("within an outer join");
                }
                Body::SetOperation(it) if it.operator != SetOperator::Union => {
                    let right_barred = it.all || it.operator == SetOperator::Except;
                    if it.all && reads(Child::Query(&it.left.query))
                        || right_barred && reads(Child::Query(&it.right.query))
                    {
                        fault = Some("within INTERSECT or EXCEPT");
                    }
                }
                _ => {}
            }
        }
    });
    match fault.or((count > 1).then_some("more than once")) {
        Some(fault) => bail!(
            INVALID_RECURSION,
            "recursive reference to query \"{name}\" must not appear {fault}"
        ),
        None => Ok(count > 0),
    }
}

/// Whether the work table is read on a side that an outer join may replace by nulls.
fn outer_joins(from: &From, work_table: Slot) -> bool {
    let From::Join(join) = from else { return false };
    let barred = |side: &From, nullable| {
        if nullable {
            side.free_slots().contains(work_table)
        } else {
            outer_joins(side, work_table)
        }
    };
    barred(
        &join.left,
        matches!(join.kind, JoinKind::Right | JoinKind::Full),
    ) || barred(
        &join.right,
        matches!(join.kind, JoinKind::Left | JoinKind::Full),
    )
}
