//! `INSERT`, `UPDATE` and `DELETE`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockpoint_types::{CompareOp, Error, Result, Type, bail};

use super::Binder;
use super::assign::Given;
use super::scope::{Clause, Range, Reach, Scope};
use super::select::Outputs;
use super::target::Target;
use crate::ast::{self, Overriding, QueryBody, RowFilter};
use crate::catalog::{Relation, RelationKind, TriggerEvent};
use crate::tree::{Action, Body, Expr, ExprKind, From, Modify, Query, Spelled, WrittenInsert};

impl Binder<'_> {
    pub(super) fn insert(&mut self, insert: &ast::Insert) -> Result<Query> {
        self.in_own_scope(|binder| {
            let mut target = binder.target(&insert.target, TriggerEvent::Insert)?;
            binder.scope().ranges.push(Range {
                reach: Reach::Nowhere,
                ..target.range.clone()
            });
            let (source, given) = match insert
                .source
                .as_ref()
                .map(|query| (query, plain_values(query)))
            {
                None => (None, BTreeMap::new()),
                Some((_, Some(rows))) => binder.inserted_values(&target, insert, rows)?,
                Some((query, None)) => binder.inserted_query(&target, insert, query)?,
            };
            let row = binder.complete_row(&target, given)?;
            binder.scope().ranges = vec![target.range.clone()];
            let excluded_number = insert.target.label.as_ref().map(|label| label.number + 1);
            let mut on_conflict = None;
            let mut conflict_target = None;
            if let Some(clause) = &insert.on_conflict {
                conflict_target = clause
                    .target
                    .as_ref()
                    .map(|it| binder.conflict_target(&target, it))
                    .transpose()?;
                on_conflict = Some(binder.on_conflict(
                    &target,
                    clause,
                    conflict_target.as_ref(),
                    excluded_number,
                )?);
            }
            let Outputs { columns, targets } = binder.returning(&mut target, &insert.returning)?;
            let (target, write) = target.into_write(Action::Insert { row, on_conflict });
            let from = source.map(|query| {
                From::Source(Box::new(
                    binder.subquery_source("*SELECT*", query, false, None).0,
                ))
            });
            let written = WrittenInsert {
                target,
                overriding: insert.overriding,
                conflict_target,
            };
            let written_insert = Spelled(binder.is_as_written.then(|| Arc::new(written)));
            let modify = Modify {
                from: from.into_iter().collect(),
                filter: None,
                write,
                returning: targets,
                written_insert,
            };
            Ok(Query::new(Body::Modify(Box::new(modify)), columns))
        })
    }

    /// As written, the values that `OVERRIDING USER VALUE` discards are part of the statement.
    fn overriding(&self, insert: &ast::Insert) -> Option<Overriding> {
        match insert.overriding {
            Some(Overriding::UserValue) if self.is_as_written => Some(Overriding::SystemValue),
            overriding => overriding,
        }
    }

    /// Unlike any other `VALUES`, each item is converted to its column's type on its own, and may be `DEFAULT`.
    fn inserted_values(
        &mut self,
        target: &Target,
        insert: &ast::Insert,
        written: &[Vec<ast::Expr>],
    ) -> Result<Inserted> {
        let clause = if written.len() == 1 {
            Clause::with_sets("VALUES")
        } else {
            Clause::plain("VALUES")
        };
        let mut rows = Vec::with_capacity(written.len());
        let mut destinations = None;
        for row in written {
            let values = self.in_clause(clause, |binder| binder.values_or_defaults(row))?;
            let destinations = match &mut destinations {
                Some(destinations) => destinations,
                none => {
                    none.insert(self.insert_destinations(target, &insert.columns, values.len())?)
                }
            };
            if values.len() != destinations.len() {
                return Err(Error::syntax("VALUES lists must all be the same length").at(row[0].at));
            }
            rows.push(self.given_values(target, destinations, values, self.overriding(insert))?);
        }
        if let [only] = &mut rows[..] {
            return Ok((None, std::mem::take(only)));
        }
        let positions: BTreeSet<usize> = rows.iter().flat_map(|row| row.keys().copied()).collect();
        let mut defaults = BTreeMap::new();
        for position in positions
            .iter()
            .filter(|position| rows.iter().any(|row| !row.contains_key(position)))
        {
            defaults.insert(*position, self.target_default(target, *position)?);
        }
        let complete = |mut row: BTreeMap<usize, Expr>| {
            positions
                .iter()
                .map(|position| {
                    row.remove(position)
                        .unwrap_or_else(|| defaults[position].clone())
                })
                .collect()
        };
        let query = self.values_query(rows.into_iter().map(complete).collect())?;
        let given = positions
            .iter()
            .zip(&query.columns)
            .map(|(position, column)| (*position, column.reference()))
            .collect();
        Ok((Some(query), given))
    }

    fn inserted_query(
        &mut self,
        target: &Target,
        insert: &ast::Insert,
        written: &ast::Query,
    ) -> Result<Inserted> {
        let mut query = self.untyped_query(written)?;
        let destinations =
            self.insert_destinations(target, &insert.columns, query.columns.len())?;
        for (index, destination) in destinations
            .iter()
            .enumerate()
            .filter(|(_, it)| it.path.is_empty())
        {
            self.give_output_type(
                &mut query,
                index,
                target.relation.columns[destination.position].ty,
            )?;
        }
        let values = query
            .columns
            .iter()
            .map(|column| Given {
                value: Some(column.reference()),
                at: written.at,
            })
            .collect();
        Ok((
            Some(query),
            self.given_values(target, &destinations, values, self.overriding(insert))?,
        ))
    }

    pub(super) fn update(&mut self, update: &ast::Update) -> Result<Query> {
        let ast::Update {
            target,
            assignments,
            from,
            filter,
            returning,
            ..
        } = update;
        self.searched_write(
            target,
            TriggerEvent::Update,
            (from, filter.as_ref(), returning),
            |binder, target| {
                let assignments = binder.assignments(target, assignments)?;
                check_system_columns(&target.relation, &assignments)?;
                Ok(Action::Update(assignments))
            },
        )
    }

    pub(super) fn delete(&mut self, delete: &ast::Delete) -> Result<Query> {
        let ast::Delete {
            target,
            using,
            filter,
            returning,
            ..
        } = delete;
        self.searched_write(
            target,
            TriggerEvent::Delete,
            (using, filter.as_ref(), returning),
            |_, _| Ok(Action::Delete),
        )
    }

    fn searched_write(
        &mut self,
        target: &ast::Target,
        event: TriggerEvent,
        (others, filter, returning): (&[ast::FromItem], Option<&RowFilter>, &ast::Returning),
        action: impl FnOnce(&mut Self, &Target) -> Result<Action>,
    ) -> Result<Query> {
        self.in_own_scope(|binder| {
            let mut target = binder.target(target, event)?;
            binder.scope().ranges.push(Range {
                reach: Reach::LateralForbidden,
                ..target.range.clone()
            });
            let mut from = binder.bind_from_list(others)?;
            let mut conditions = std::mem::take(&mut target.conditions);
            conditions.extend(match filter {
                Some(RowFilter::Where(condition)) => {
                    binder.condition_clause(Some(condition), Clause::plain("WHERE"))?
                }
                Some(RowFilter::CurrentOf(cursor)) => {
                    Some(current_of(&target, binder.cursor_name(&cursor.name)?)?)
                }
                None => None,
            });
            let Outputs { columns, targets } = binder.returning(&mut target, returning)?;
            let action = action(binder, &target)?;
            let (source, write) = target.into_write(action);
            from.insert(0, source);
            let modify = Modify {
                from,
                filter: Expr::all(conditions),
                write,
                returning: targets,
                written_insert: Spelled(None),
            };
            Ok(Query::new(Body::Modify(Box::new(modify)), columns))
        })
    }

    pub(super) fn in_own_scope(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<Query>,
    ) -> Result<Query> {
        Ok(self.in_scope(Scope::default(), bind)?.0)
    }
}

/// The query that drives an `INSERT`, if it has one, and the values given, by position.
type Inserted = (Option<Query>, BTreeMap<usize, Expr>);

/// Of the catalogs, only `pg_constraint.convalidated` can be written: it stands for `NOT VALID`.
fn check_system_columns(relation: &Relation, assignments: &[(usize, Expr)]) -> Result<()> {
    if let RelationKind::System { .. } = relation.kind {
        for (position, _) in assignments {
            let column = &relation.columns[*position].name;
            if column != "convalidated" {
                return Err(Error::unsupported(format_args!(
                    "writing to column \"{column}\" of system relation \"{}\"",
                    relation.name
                )));
            }
        }
    }
    Ok(())
}

fn plain_values(query: &ast::Query) -> Option<&[Vec<ast::Expr>]> {
    let is_plain = query.with.is_none()
        && query.order_by.is_empty()
        && query.limit.is_none()
        && query.offset.is_none();
    match &query.body {
        QueryBody::Values(rows) if is_plain && query.locking.is_empty() => Some(rows),
        _ => None,
    }
}

fn current_of(target: &Target, cursor: Expr) -> Result<Expr> {
    if target.layers[0].relation.kind != RelationKind::Table {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "WHERE CURRENT OF on a view is not implemented"
        );
    }
    let current = Expr::new(
        ExprKind::CursorRow {
            cursor: Box::new(cursor),
            table: target.relation.oid,
            member: target
                .source
                .system()
                .table_oid
                .map(|slot| Box::new(Expr::column(slot, Type::OID))),
        },
        Type::INT8,
    );
    let row_id = Expr::column(target.source.marker, Type::INT8);
    Ok(Expr::compare(CompareOp::Eq, row_id, current))
}
