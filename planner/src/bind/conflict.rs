//! `ON CONFLICT`: which indexes arbitrate, and what happens instead of the insert.

use lockpoint_types::{Error, Oid, Result, Value, bail, error};

use super::Binder;
use super::scope::{Clause, Range};
use super::target::Target;
use crate::ast::{self, ConflictAction};
use crate::catalog::{Constraint, ConstraintKind, Privilege};
use crate::implication::implies;
use crate::stored::ColumnId;
use crate::tree::{
    ChildMut, ConflictKey, ConflictTarget, ConflictUpdate, Expr, ExprKind, IndexKeys, OnConflict,
    Proviso, Slot, SourceKind,
};
use crate::{Context, optimize};

impl Binder<'_> {
    pub(super) fn conflict_target(
        &mut self,
        target: &Target,
        written: &ast::ConflictTarget,
    ) -> Result<ConflictTarget> {
        let (elements, predicate) = match written {
            ast::ConflictTarget::Index {
                elements,
                predicate,
            } => (elements, predicate),
            ast::ConflictTarget::Constraint(ast::Ident { name, .. }) => {
                let table = &target.relation;
                return match self
                    .cx
                    .catalog
                    .constraints(table.oid)
                    .find(|it| it.name == *name)
                {
                    Some(constraint) => Ok(ConflictTarget::Constraint(constraint.oid)),
                    None => bail!(
                        UNDEFINED_OBJECT,
                        "constraint \"{name}\" for table \"{}\" does not exist",
                        table.name
                    ),
                };
            }
        };
        let mut keys = Vec::new();
        for element in elements {
            if element.descending.is_some() || element.nulls_first.is_some() {
                bail!(
                    INVALID_COLUMN_REFERENCE,
                    "ASC/DESC and NULLS FIRST/LAST are not allowed in ON CONFLICT clause"
                );
            }
            let value = self.in_clause(Clause::stored("index expressions"), |binder| {
                binder.expr(&element.expr)
            })?;
            let collation = element
                .collation
                .as_ref()
                .map(|name| self.cx.collation(name))
                .transpose()?;
            keys.push(ConflictKey {
                value,
                collation: collation.map(|collation| collation.oid),
                operator_class: element
                    .operator_class
                    .as_ref()
                    .map(|class| class.name.clone()),
            });
        }
        let predicate =
            self.condition_clause(predicate.as_ref(), Clause::stored("index predicates"))?;
        Ok(ConflictTarget::Index { keys, predicate })
    }

    /// `excluded_number` is the number by which stored SQL knows the proposed row.
    pub(super) fn on_conflict(
        &mut self,
        target: &Target,
        clause: &ast::OnConflict,
        conflict_target: Option<&ConflictTarget>,
        excluded_number: Option<u32>,
    ) -> Result<Box<OnConflict>> {
        let updates = matches!(clause.action, ConflictAction::Update { .. });
        if updates && clause.target.is_none() {
            return Err(Error::syntax(
                "ON CONFLICT DO UPDATE requires inference specification or constraint name",
            )
            .at(clause.at));
        }
        let (arbiters, proviso) = if self.is_as_written {
            (Vec::new(), None)
        } else {
            self.arbiters(target, conflict_target)?
        };
        for constraint in arbiters
            .iter()
            .filter_map(|index| self.constraint_of_index(target, *index))
        {
            if constraint.deferrable {
                let table = &target.relation;
                let schema = self.cx.catalog.schema(table.schema);
                return Err(error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "ON CONFLICT does not support deferrable constraints as arbiters"
                )
                .schema(schema.map_or("", |schema| &schema.name))
                .table(&table.name)
                .constraint(&constraint.name));
            }
            if updates && matches!(constraint.kind, ConstraintKind::Exclusion { .. }) {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "ON CONFLICT DO UPDATE not supported with exclusion constraints"
                );
            }
        }
        if let Some(chosen) = conflict_target {
            self.demand_on_target(
                target,
                Privilege::Select,
                self.columns_of_arbiter(target, chosen),
            );
        }
        let ConflictAction::Update {
            assignments,
            filter,
        } = &clause.action
        else {
            return Ok(Box::new(OnConflict {
                arbiters,
                names_arbiters: clause.target.is_some(),
                proviso,
                update: None,
            }));
        };
        let excluded: Vec<Slot> = target
            .source
            .columns
            .iter()
            .map(|_| self.new_slot())
            .collect();
        let mut range = Range {
            name: Some("excluded".to_owned()),
            aliased: true,
            marker: None,
            xmax: None,
            ..target.range.clone()
        };
        for column in &mut range.columns {
            ChildMut::Expr(&mut column.value).rewrite(&mut |part| {
                let position = target
                    .source
                    .columns
                    .iter()
                    .position(|own| Some(own.slot) == part.as_column());
                if let Some(position) = position {
                    part.kind = ExprKind::Column(excluded[position]);
                }
                position.is_some()
            });
        }
        if let Some(number) = excluded_number {
            self.number_source(number, &range, ColumnId::all_of(&target.layers[0].relation));
        }
        self.mention_proposed_row(target, &range);
        self.scope().ranges.push(range);
        let assignments = self.assignments(target, assignments)?;
        let filter = self.condition_clause(filter.as_ref(), Clause::plain("WHERE"))?;
        self.scope().ranges.pop();
        Ok(Box::new(OnConflict {
            arbiters,
            names_arbiters: clause.target.is_some(),
            proviso,
            update: Some(ConflictUpdate {
                excluded,
                assignments,
                filter,
            }),
        }))
    }

    /// A conflict tells that a row with these columns exists.
    fn columns_of_arbiter(&self, target: &Target, chosen: &ConflictTarget) -> Vec<usize> {
        match chosen {
            ConflictTarget::Constraint(oid) => self
                .cx
                .catalog
                .constraint(*oid)
                .map(|it| it.columns.clone())
                .unwrap_or_default(),
            ConflictTarget::Index { keys, predicate } => {
                let exprs = keys.iter().map(|key| &key.value).chain(predicate);
                let read: Vec<_> = exprs.map(Expr::free_slots).collect();
                let is_read = |&position: &usize| {
                    read.iter()
                        .any(|it| it.contains(target.source.columns[position].slot))
                };
                (0..target.source.columns.len()).filter(is_read).collect()
            }
        }
    }

    fn constraint_of_index(&self, target: &Target, index: Oid) -> Option<&Constraint> {
        self.cx
            .catalog
            .constraints(target.relation.oid)
            .find(|constraint| constraint.index() == Some(index))
            .map(|it| &**it)
    }

    fn arbiters(
        &mut self,
        target: &Target,
        written: Option<&ConflictTarget>,
    ) -> Result<(Vec<Oid>, Option<Proviso>)> {
        let SourceKind::Relation { indexes, .. } = &target.source.kind else {
            return Err(Error::unsupported(
                "ON CONFLICT on a view with INSTEAD OF triggers",
            ));
        };
        let is_unique = |it: &IndexKeys| it.index.as_index().is_some_and(|index| index.unique);
        let (elements, predicate) = match written {
            None => {
                let enforcing = indexes.iter().filter(|it| {
                    is_unique(it) || self.constraint_of_index(target, it.index.oid).is_some()
                });
                return Ok((enforcing.map(|it| it.index.oid).collect(), None));
            }
            Some(ConflictTarget::Constraint(oid)) => {
                return match self
                    .cx
                    .catalog
                    .constraint(*oid)
                    .and_then(|constraint| constraint.index())
                {
                    Some(index) => Ok((vec![index], None)),
                    None => bail!(
                        WRONG_OBJECT_TYPE,
                        "constraint in ON CONFLICT clause has no associated index"
                    ),
                };
            }
            Some(ConflictTarget::Index { keys, predicate }) => (keys, predicate),
        };
        let mut wanted: Vec<(Expr, Option<Oid>, Option<&str>)> = Vec::new();
        for key in elements {
            let value = optimize::expression(self.cx, key.value.clone())?;
            wanted.push((value, key.collation, key.operator_class.as_deref()));
        }
        let predicate = predicate
            .clone()
            .map(|predicate| optimize::expression(self.cx, predicate))
            .transpose()?;
        let valid = indexes
            .iter()
            .filter(|it| self.cx.catalog.is_valid_index(&it.index));
        let inferred = valid.filter(|it| {
            let Some(index) = it.index.as_index().filter(|index| index.unique) else {
                return false;
            };
            let matches =
                |position: usize, (key, collation, class): &(Expr, Option<Oid>, Option<&str>)| {
                    let declared = &index.keys[position];
                    it.keys[position].uncollated() == key
                        && collation.is_none_or(|collation| {
                            [declared.collation, key.collation].contains(&collation)
                        })
                        && class.is_none_or(|class| {
                            declared
                                .operator_class
                                .as_deref()
                                .is_none_or(|own| own == class)
                        })
                };
            (0..it.keys.len()).all(|position| {
                wanted
                    .iter()
                    .any(|(key, ..)| it.keys[position].uncollated() == key)
            }) && wanted
                .iter()
                .all(|element| (0..it.keys.len()).any(|position| matches(position, element)))
        });
        let (proved, doubtful): (Vec<_>, Vec<_>) = inferred.partition(|it| {
            it.predicate
                .as_ref()
                .is_none_or(|required| implies(&Vec::from_iter(&predicate), required))
        });
        let oids = |indexes: &[&IndexKeys]| indexes.iter().map(|it| it.index.oid).collect();
        match predicate
            .filter(|written| written.any(&|part| matches!(part.kind, ExprKind::Parameter(_))))
        {
            _ if !proved.is_empty() => Ok((oids(&proved), None)),
            Some(written) if !doubtful.is_empty() => {
                let required = doubtful
                    .iter()
                    .filter_map(|it| it.predicate.clone())
                    .collect();
                Ok((oids(&doubtful), Some(Proviso { written, required })))
            }
            _ => Err(no_arbiter()),
        }
    }
}

impl Proviso {
    pub fn check(&self, cx: Context, parameter: impl Fn(usize) -> Value) -> Result<()> {
        let mut written = self.written.clone();
        ChildMut::Expr(&mut written).rewrite(&mut |part| {
            let ExprKind::Parameter(index) = part.kind else {
                return false;
            };
            *part = Expr {
                collation: part.collation,
                ..Expr::constant(parameter(index), part.ty)
            };
            true
        });
        let written = optimize::expression(cx, written)?;
        if self
            .required
            .iter()
            .all(|required| implies(&[&written], required))
        {
            Ok(())
        } else {
            Err(no_arbiter())
        }
    }
}

fn no_arbiter() -> Error {
    error!(
        INVALID_COLUMN_REFERENCE,
        "there is no unique or exclusion constraint matching the ON CONFLICT specification"
    )
}
