//! Expressions that live in the catalog: defaults, checks, index keys and trigger conditions.

use std::sync::Arc;

use lockpoint_types::{Error, Result, SqlState, Type, TypeCatalog, bail, error};

use super::coerce::pathway;
use super::collation::Comparing;
use super::scope::{Clause, Range, Reach, Scope};
use super::{Binder, Coercion, Inputs};
use crate::ast::{self};
use crate::catalog::{
    Catalog, ColumnDefault, Constraint, ConstraintKind, Index, IndexKey, KeySource, PartitionKey,
    PartitionStrategy, Relation, TriggerEvent,
};
use crate::partition::PartitionMap;
use crate::plan::{IndexRule, TableRules};
use crate::stored::{ColumnId, OWN_ROW, StoredSql};
use crate::tree::{Conversion, Expr, ExprKind, IndexKeys, Slot, SourceKind};
use crate::{Context, optimize, parse};

pub(super) const CHECKS: &str = "check constraints";
pub(super) const GENERATED: &str = "column generation expressions";

/// Where an expression is written, which decides what it may refer to. A relation's columns are slots `0..n`.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    /// Of a column, a domain or a parameter.
    Default,
    Check(&'a Arc<Relation>),
    Generated(&'a Arc<Relation>),
    IndexKey(&'a Arc<Relation>),
    IndexPredicate(&'a Arc<Relation>),
    PartitionBound,
    /// `ALTER COLUMN … TYPE … USING`.
    Transform(&'a Arc<Relation>),
    CopyFilter(&'a Arc<Relation>),
    /// It may hold a subquery.
    Policy(&'a Arc<Relation>),
    /// `NEW` is slots `0..n`, and `OLD` is `n..2n`.
    TriggerCondition(&'a Arc<Relation>),
    /// Likewise, and it may hold a subquery.
    RuleCondition(&'a Arc<Relation>, TriggerEvent),
    /// With the type and modifier of `VALUE`.
    DomainCheck(Type, i32),
    ExecuteParameter,
}

/// Binds an expression on its own. A condition is made boolean, and any other is assigned to `target` if there is one.
pub fn expression(
    cx: Context,
    expr: &ast::Expr,
    place: Place,
    target: Option<(Type, i32)>,
) -> Result<Expr> {
    Binder::new(cx, Inputs::default()).placed(expr, place, target)
}

/// As [`expression`], for one from the catalog.
pub fn stored_expression(
    cx: Context,
    sql: &StoredSql,
    place: Place,
    target: Option<(Type, i32)>,
) -> Result<Expr> {
    Binder::new(cx, Inputs::default()).reading(sql, Inputs::default(), |binder| {
        binder.placed(&parse::stored_expression(binder.cx, sql)?, place, target)
    })
}

impl Binder<'_> {
    fn placed(
        &mut self,
        expr: &ast::Expr,
        place: Place,
        target: Option<(Type, i32)>,
    ) -> Result<Expr> {
        let cx = self.cx;
        let (name, relation) = match place {
            Place::Default => ("DEFAULT expressions", None),
            Place::Check(relation) => (CHECKS, Some(relation)),
            Place::Generated(relation) => (GENERATED, Some(relation)),
            Place::IndexKey(relation) => ("index expressions", Some(relation)),
            Place::IndexPredicate(relation) => ("index predicates", Some(relation)),
            Place::PartitionBound => ("partition bound expressions", None),
            Place::Transform(relation) => ("transform expressions", Some(relation)),
            Place::CopyFilter(relation) => ("COPY FROM WHERE conditions", Some(relation)),
            Place::TriggerCondition(relation) => ("trigger WHEN conditions", Some(relation)),
            Place::Policy(relation) => (super::policy::POLICIES, Some(relation)),
            Place::RuleCondition(relation, _) => ("WHERE", Some(relation)),
            Place::DomainCheck(..) => (CHECKS, None),
            Place::ExecuteParameter => ("EXECUTE parameters", None),
        };
        let mut scope = Scope {
            clause: match place {
                Place::Policy(_) | Place::RuleCondition(..) => Clause::plain(name),
                _ => Clause::stored(name),
            },
            ..Scope::default()
        };
        match (place, relation) {
            (Place::TriggerCondition(_), Some(relation)) => {
                scope.ranges = self.new_and_old(relation)
            }
            (Place::RuleCondition(_, event), Some(relation)) => {
                scope.ranges = self.new_and_old(relation);
                match event {
                    TriggerEvent::Insert => scope.ranges[1].reach = Reach::Nowhere,
                    TriggerEvent::Delete => scope.ranges[0].reach = Reach::Nowhere,
                    TriggerEvent::Update | TriggerEvent::Truncate => {}
                }
            }
            (Place::DomainCheck(ty, typmod), _) => scope.domain_value = Some((ty, typmod)),
            _ => scope
                .ranges
                .extend(relation.map(|relation| self.row_range(relation))),
        }
        if let Some(relation) = relation {
            for (number, range) in (OWN_ROW..).zip(&scope.ranges) {
                self.number_source(number, range, ColumnId::all_of(relation));
            }
        }
        self.scopes.push(scope);
        let bound = match place {
            Place::Check(_) | Place::DomainCheck(..) => self.condition(expr, "CHECK"),
            Place::IndexPredicate(_) | Place::CopyFilter(_) | Place::RuleCondition(..) => {
                self.condition(expr, "WHERE")
            }
            Place::TriggerCondition(_) => self.condition(expr, "WHEN"),
            Place::Policy(_) => self.condition(expr, "POLICY"),
            Place::Default | Place::PartitionBound => {
                self.expr(expr).map_err(|error| match error.state() {
                    state
                        if state == SqlState::UNDEFINED_COLUMN
                            || matches!(expr.kind, ast::ExprKind::Column(_)) =>
                    {
                        error!(
                            FEATURE_NOT_SUPPORTED,
                            "cannot use column reference in {}",
                            name.trim_end_matches('s')
                        )
                    }
                    _ => error,
                })
            }
            _ => self.expr(expr),
        }?;
        let bound = match target {
            None => self.text_if_unknown(bound)?,
            Some((ty, _)) if ty.is_polymorphic() => bound,
            Some((ty, typmod)) => {
                let from = cx.type_name(bound.ty);
                self.try_coerce(bound, ty, typmod, Coercion::Assignment)?
                    .ok_or_else(|| {
                        error!(
                            DATATYPE_MISMATCH,
                            "expected type {} but expression is of type {from}",
                            cx.type_name(ty)
                        )
                        .hint("You will need to rewrite or cast the expression.")
                    })?
            }
        };
        // A function may be declared otherwise later, which must not make its table unusable.
        if !cx.is_stored_sql
            && matches!(
                place,
                Place::Generated(_) | Place::IndexKey(_) | Place::IndexPredicate(_)
            )
            && !super::immutable::is_immutable(cx, &bound)
        {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "functions in {name} must be marked IMMUTABLE"
            );
        }
        Ok(bound)
    }
}

/// Whether a cast exists that may be applied at this level of coercion.
pub fn can_convert(catalog: &Catalog, from: Type, to: Type, coercion: Coercion) -> bool {
    pathway(catalog, from, to, coercion).is_some()
}

/// An expression that converts the value in slot 0, or none if there is no such conversion.
pub fn conversion(
    cx: Context,
    from: Type,
    (to, typmod): (Type, i32),
    coercion: Coercion,
) -> Result<Option<Expr>> {
    let mut binder = Binder::new(cx, Inputs::default());
    binder
        .try_coerce(Expr::column(Slot(0), from), to, typmod, coercion)?
        .map(|it| optimize::expression(cx, it))
        .transpose()
}

/// An expression that was assigned to one type, assigned to another instead. None if it cannot be.
pub fn reassigned(cx: Context, mut expr: Expr, to: Type, typmod: i32) -> Result<Option<Expr>> {
    while let ExprKind::Cast {
        operand,
        written: false,
        ..
    } = &mut expr.kind
    {
        expr = operand.take();
    }
    Binder::new(cx, Inputs::default()).try_coerce(expr, to, typmod, Coercion::Assignment)
}

/// An expression that fails unless the value in slot 0 meets the constraints of `domain` and of those beneath it.
pub fn domain_check(cx: Context, domain: Type) -> Result<Expr> {
    let base = cx.catalog.base_type(domain);
    conversion(cx, base, (domain, -1), Coercion::Implicit)?
        .ok_or_else(|| Error::internal("a domain has no base type"))
}

/// The keys of one index, stale or not, over slots `0..n`.
pub(super) fn index_keys(cx: Context, relation: &Arc<Relation>) -> Result<IndexKeys> {
    let index = relation
        .as_index()
        .ok_or_else(|| Error::internal("not an index"))?;
    let table = cx
        .catalog
        .relation(index.table)
        .ok_or_else(|| Error::internal("an index has no table"))?;
    let (mut binder, range) = Binder::over_row(cx, table);
    binder.keys_of(relation, index, table, &range)
}

/// The keys of all of a table's usable indexes, over slots `0..n`.
pub(crate) fn table_indexes(cx: Context, table: &Arc<Relation>) -> Result<Vec<IndexKeys>> {
    let (mut binder, range) = Binder::over_row(cx, table);
    binder.index_keys(table, &range)
}

/// The columns of a partition key as they compare, over slots `0..n`.
pub(crate) fn partition_keys(
    cx: Context,
    table: &Arc<Relation>,
    key: &PartitionKey,
) -> Result<Vec<Expr>> {
    let (mut binder, range) = Binder::over_row(cx, table);
    let comparing = match key.strategy {
        PartitionStrategy::Range => Comparing::Order,
        PartitionStrategy::List | PartitionStrategy::Hash => Comparing::Equality,
    };
    let mut keys = Vec::new();
    for part in &key.parts {
        let (value, collation) = binder.key_value(part, table, &range)?;
        keys.push(binder.collated(value, collation, comparing)?);
    }
    Ok(keys)
}

/// The rules of a table as `cx.catalog` has them, ready to evaluate.
pub fn table_rules(cx: Context, relation: &Arc<Relation>) -> Result<TableRules> {
    let (mut binder, range) = Binder::over_row(cx, relation);
    let stored =
        |sql, place, target| optimize::expression(cx, stored_expression(cx, sql, place, target)?);
    let mut defaults = Vec::new();
    let mut generated = Vec::new();
    let mut checks = Vec::new();
    let mut triggers = Vec::new();
    for (position, column) in relation.columns.iter().enumerate() {
        // Not folded: a default that would fail is an error only where it is used.
        defaults.push(binder.default(column)?);
        if let Some(ColumnDefault::Generated(sql)) =
            column.default.as_ref().filter(|_| !column.dropped)
        {
            generated.push((
                position,
                stored(
                    sql,
                    Place::Generated(relation),
                    Some((column.ty, column.typmod)),
                )?,
            ));
        }
    }
    for constraint in cx.catalog.constraints(relation.oid) {
        if let ConstraintKind::Check(sql) = &constraint.kind
            && !constraint.not_enforced
        {
            checks.push((
                Arc::clone(constraint),
                stored(sql, Place::Check(relation), None)?,
            ));
        }
    }
    for trigger in cx.catalog.triggers(relation.oid) {
        let condition = trigger
            .condition
            .as_ref()
            .map(|sql| stored(sql, Place::TriggerCondition(relation), None));
        triggers.push((Arc::clone(trigger), condition.transpose()?));
    }
    checks.sort_by(|(one, _), (other, _)| one.name.cmp(&other.name));
    triggers.sort_by(|(one, _), (other, _)| one.name.cmp(&other.name));
    let mut indexes = Vec::new();
    for keys in binder.index_keys(relation, &range)? {
        let constraint = cx
            .catalog
            .constraints(relation.oid)
            .find(|it| it.index() == Some(keys.index.oid))
            .cloned();
        let conflict = constraint
            .as_deref()
            .map(|constraint| binder.exclusion_test(constraint, &keys))
            .transpose()?
            .flatten();
        indexes.push(IndexRule {
            keys,
            constraint,
            conflict,
        });
    }
    Ok(TableRules {
        relation: Arc::clone(relation),
        defaults,
        generated,
        checks,
        indexes,
        triggers,
        partitions: relation
            .is_partitioned()
            .then(|| PartitionMap::of(cx, relation))
            .transpose()?,
    })
}

impl<'a> Binder<'a> {
    /// A binder whose slots `0..n` are a table's row, and the range of those.
    fn over_row(cx: Context<'a>, table: &Arc<Relation>) -> (Self, Range) {
        let mut binder = Binder::new(cx, Inputs::default());
        let range = binder.row_range(table);
        binder.scopes.push(Scope::default());
        (binder, range)
    }
    /// A range over fresh slots for a relation's positions, and for nothing else.
    pub(super) fn row_range(&mut self, relation: &Arc<Relation>) -> Range {
        let (_, range) = self.relation_columns(
            relation,
            SourceKind::Transition {
                name: String::new(),
            },
        );
        self.slot_levels.pop();
        Range {
            marker: None,
            ..range
        }
    }

    pub(super) fn new_and_old(&mut self, relation: &Arc<Relation>) -> Vec<Range> {
        ["new", "old"]
            .map(|name| Range {
                name: Some(name.to_owned()),
                aliased: true,
                ..self.row_range(relation)
            })
            .into()
    }

    /// The keys of a table's indexes, over the slots of `range`.
    pub(super) fn index_keys(&mut self, table: &Relation, range: &Range) -> Result<Vec<IndexKeys>> {
        let catalog = self.cx.catalog;
        let mut indexes = Vec::new();
        for (relation, index) in catalog
            .indexes(table.oid)
            .filter_map(|it| Some((it, it.as_index()?)))
        {
            if !index.is_stale() {
                indexes.push(self.keys_of(relation, index, table, range)?);
            }
        }
        Ok(indexes)
    }

    fn keys_of(
        &mut self,
        relation: &Arc<Relation>,
        index: &Index,
        table: &Relation,
        range: &Range,
    ) -> Result<IndexKeys> {
        let mut keys = Vec::with_capacity(index.keys.len());
        for key in &index.keys {
            let (value, collation) = self.key_value(key, table, range)?;
            let is_ordered = self.cx.is_kept_in_order(relation, key, value.ty, collation);
            let comparing = if is_ordered {
                Comparing::Order
            } else {
                Comparing::Equality
            };
            keys.push(self.collated(value, collation, comparing)?);
        }
        let predicate = index
            .predicate
            .as_ref()
            .map(|sql| self.stored_over(table, range, sql))
            .transpose()?;
        Ok(IndexKeys {
            index: Arc::clone(relation),
            keys,
            predicate,
        })
    }

    /// With the collation that it compares under.
    fn key_value(
        &mut self,
        key: &IndexKey,
        table: &Relation,
        range: &Range,
    ) -> Result<(Expr, lockpoint_types::Oid)> {
        let value = match &key.source {
            KeySource::Expression(sql) => self.stored_over(table, range, sql)?,
            KeySource::Column(position) => {
                let column = range
                    .columns
                    .iter()
                    .find(|column| column.origin == Some((table.oid, *position)));
                column
                    .ok_or_else(|| Error::internal("a key has a dropped column"))?
                    .value
                    .clone()
            }
        };
        let collation = if key.collation == 0 {
            value.collation
        } else {
            key.collation
        };
        Ok((value, collation))
    }

    fn stored_over(&mut self, table: &Relation, range: &Range, sql: &StoredSql) -> Result<Expr> {
        self.expanding(sql, |binder| {
            let row = Range {
                marker: None,
                ..range.clone()
            };
            binder.number_source(OWN_ROW, &row, ColumnId::all_of(table));
            binder.scope().ranges.push(row);
            optimize::expression(binder.cx, binder.stored_expr(sql)?)
        })
    }

    fn exclusion_test(
        &mut self,
        constraint: &Constraint,
        index: &IndexKeys,
    ) -> Result<Option<Expr>> {
        let ConstraintKind::Exclusion { operators, .. } = &constraint.kind else {
            return Ok(None);
        };
        let width = index.keys.len() as u32;
        let tests = index
            .keys
            .iter()
            .zip(operators)
            .zip(0..)
            .map(|((key, symbol), slot)| {
                let operands = [slot, width + slot].map(|slot| Expr::column(Slot(slot), key.ty));
                self.built_in_operator(symbol, operands.into())
            });
        Ok(Expr::all(tests.collect::<Result<_>>()?))
    }

    /// The constraints of one domain, leaving out those of any domain beneath it.
    pub(super) fn domain_conversion(&mut self, ty: Type) -> Result<Conversion> {
        self.descend()?;
        let catalog = self.cx.catalog;
        let domain = catalog
            .domain(ty)
            .ok_or_else(|| Error::internal("not a domain"))?;
        let mut checks = Vec::new();
        for constraint in catalog.constraints(ty.0) {
            let ConstraintKind::Check(sql) = &constraint.kind else {
                continue;
            };
            let check = self.expanding(sql, |binder| {
                binder.scope().domain_value = Some((domain.base, domain.typmod));
                binder.condition(&parse::stored_expression(binder.cx, sql)?, "CHECK")
            })?;
            checks.push((constraint.name.clone(), check));
        }
        checks.sort_by(|(one, _), (other, _)| one.cmp(other));
        Ok(Conversion::Domain {
            not_null: domain.not_null,
            checks,
        })
    }
}
