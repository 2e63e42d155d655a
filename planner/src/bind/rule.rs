//! Rules: turns one bound statement into the several that are to run.
//!
//! An action is joined with the rows that drive the statement, and `NEW` and `OLD` stand for the statement's own
//! expressions. So, as in PostgreSQL, a volatile expression is evaluated again wherever a rule reads it.
//!
//! Definitions are bound without this step, so no routine stores a rule's actions.

use std::collections::HashMap;
use std::sync::Arc;

use lockpoint_types::{Error, Oid, Result, Type, Value, bail, error};

use super::scope::{Clause, Range, RangeColumn, Reach, Scope};
use super::{Binder, Bound, Inputs};
use crate::catalog::{Relation, Rule, RuleAction, TriggerEvent};
use crate::plan::Command;
use crate::stored::{ColumnId, OWN_ROW, StoredSql};
use crate::tree::{
    Action, Body, Call, Callee, Child, ChildMut, Expr, ExprKind, From, Modify, Query, ScanPurpose,
    Select, SlotSet, SourceKind, Spelling,
};
use crate::{Context, ast, parse};

/// A statement with what its rules add. All share one numbering of slots, and one list of relations and demands.
pub(crate) struct Rewritten {
    pub before: Vec<Query>,
    /// The one whose rows and count the client is given, if there is one.
    pub main: Option<Query>,
    pub after: Vec<Query>,
}

/// One of the statements that a rewritten one has become.
struct Product {
    query: Query,
    origin: Origin,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Original,
    Instead,
    Also,
}

/// One action, as it was written. Such a tree is for printing and storing, and cannot be planned.
pub fn rule_action(cx: Context, table: &Arc<Relation>, action: &ast::Dml) -> Result<Query> {
    let mut binder = Binder {
        is_as_written: true,
        ..Binder::new(cx, Inputs::default())
    };
    let rows = binder.new_and_old(table);
    let mut query = match action {
        ast::Dml::Stored(sql) => binder.stored_action(table, rows, sql)?,
        _ => {
            let ranges = rows
                .into_iter()
                .map(|row| Range {
                    columns_visible: false,
                    ..row
                })
                .collect();
            binder
                .in_scope(
                    Scope {
                        ranges,
                        ..Scope::default()
                    },
                    |binder| binder.dml(action),
                )?
                .0
        }
    };
    binder.settle_result(&mut query)?;
    Ok(query)
}

/// None if no rule applies.
pub(crate) fn with_rules(cx: Context, bound: &mut Bound) -> Result<Option<Rewritten>> {
    let has_rules = |&(oid, used): &(Oid, _)| {
        used == crate::plan::RelationUse::Write && cx.catalog.rules(oid).next().is_some()
    };
    if !bound.relations.iter().any(has_rules) {
        return Ok(None);
    }
    let mut binder = Binder::new(cx, Inputs::default());
    binder.slot_levels = vec![0; bound.slot_count];
    binder.relations = std::mem::take(&mut bound.relations);
    let mut rewriter = Rewriter {
        binder,
        open: Vec::new(),
    };
    let mut products = rewriter.expand(bound.query.clone(), Origin::Original)?;
    bound.slot_count = rewriter.binder.slot_levels.len();
    bound.relations = rewriter.binder.relations;
    bound.demands.extend(rewriter.binder.demands);

    let command = Command::of(&bound.query);
    let stands_in = |product: &Product| {
        product.origin == Origin::Instead && Command::of(&product.query) == command
    };
    let main = (products
        .iter()
        .position(|product| product.origin == Origin::Original))
    .or_else(|| {
        products
            .iter()
            .rposition(|product| stands_in(product) && !product.query.columns.is_empty())
    })
    .or_else(|| products.iter().rposition(stands_in));
    if main.is_none_or(|main| products[main].query.columns.is_empty())
        && !bound.query.columns.is_empty()
    {
        return Err(Error::unsupported(
            "RETURNING through a rule whose action is another kind of statement",
        ));
    }
    let queries =
        |products: Vec<Product>| products.into_iter().map(|product| product.query).collect();
    let after = products.split_off(main.map_or(products.len(), |main| main + 1));
    let main = main
        .and_then(|_| products.pop())
        .map(|product| product.query);
    Ok(Some(Rewritten {
        before: queries(products),
        main,
        after: queries(after),
    }))
}

struct Rewriter<'a> {
    binder: Binder<'a>,
    /// The relations and events whose rules' actions are being rewritten, to catch one that leads back to itself.
    open: Vec<(Oid, TriggerEvent)>,
}

impl Rewriter<'_> {
    /// The statements that a query becomes, in the order in which they run.
    fn expand(&mut self, mut query: Query, origin: Origin) -> Result<Vec<Product>> {
        self.binder.descend()?;
        for cte in query
            .with
            .iter_mut()
            .filter(|cte| matches!(cte.query.body, Body::Modify(_)))
        {
            cte.query = match <[Product; 1]>::try_from(self.expand(cte.query.clone(), origin)?) {
                Ok([only]) if matches!(only.query.body, Body::Modify(_)) => only.query,
                _ => bail!(
                    FEATURE_NOT_SUPPORTED,
                    "a data-modifying statement in WITH can only have a rule that puts one other in its place"
                ),
            };
        }
        let Body::Modify(modify) = &query.body else {
            return Ok(vec![Product { query, origin }]);
        };
        let table = Arc::clone(&modify.write.relation);
        let rules = self.binder.rules_for(&modify.write.action, &table)?;
        let Some(event) = rules.first().map(|rule| rule.event) else {
            return Ok(vec![Product { query, origin }]);
        };
        if self.open.contains(&(table.oid, event)) {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "infinite recursion detected in rules for relation \"{}\"",
                table.name
            );
        }
        self.open.push((table.oid, event));
        let mut products = Vec::new();
        let mut exemptions = Vec::new();
        let mut gives_rows = false;
        for rule in &rules {
            let condition = rule
                .condition
                .as_ref()
                .map(|sql| self.condition(modify, sql))
                .transpose()?;
            for action in &rule.actions {
                let mut product = self.action(modify, action, condition.clone())?;
                gives_rows |= pass_on_returning(&mut self.binder, &query, modify, &mut product);
                let origin = if rule.is_instead && origin != Origin::Also {
                    Origin::Instead
                } else {
                    Origin::Also
                };
                products.extend(self.expand(product, origin)?);
            }
            exemptions.extend(condition.filter(|_| rule.is_instead).map(is_not_true));
        }
        self.open.pop();

        if rules.iter().any(|rule| rule.is_instead) && !query.columns.is_empty() && !gives_rows {
            let verb = event.sql();
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot perform {verb} RETURNING on relation \"{}\"", table.name
            )
            .hint(format!(
                "You need an unconditional ON {verb} DO INSTEAD rule with a RETURNING clause."
            )));
        }
        let with = std::mem::take(&mut query.with);
        if !rules.iter().any(|rule| rule.replaces_wholly()) {
            if let Body::Modify(modify) = &mut query.body {
                modify.filter =
                    Expr::all(modify.filter.take().into_iter().chain(exemptions).collect());
            }
            // Actions are to see the rows that an insert adds, and those that an update or a delete finds.
            let place = if event == TriggerEvent::Insert {
                0
            } else {
                products.len()
            };
            products.insert(place, Product { query, origin });
        }
        match &mut products[..] {
            [only] => drop(only.query.with.splice(0..0, with)),
            [] => {}
            _ if with.is_empty() => {}
            _ => bail!(
                FEATURE_NOT_SUPPORTED,
                "WITH cannot be used in a query that is rewritten by rules into multiple queries"
            ),
        }
        Ok(products)
    }

    /// Binds a rule's SQL with the rights of its relation's owner.
    fn as_owner<T>(
        &mut self,
        table: &Relation,
        bind: impl FnOnce(&mut Binder) -> Result<T>,
    ) -> Result<T> {
        self.binder.rule_owner = self
            .binder
            .cx
            .catalog
            .object(table.oid)
            .map(|object| object.owner);
        bind(&mut self.binder)
    }

    fn condition(&mut self, statement: &Modify, sql: &StoredSql) -> Result<Expr> {
        let table = &statement.write.relation;
        let rows = self.binder.rows_of(statement);
        let condition = self.as_owner(table, |binder| {
            binder.expanding(sql, |binder| {
                binder.number_rows(table, &rows);
                binder.scope().clause = Clause::plain("WHERE");
                binder.condition(&parse::stored_expression(binder.cx, sql)?, "WHERE")
            })
        })?;
        let demands = self.binder.settle_mentions(Child::Expr(&condition), 0);
        self.binder.demands.extend(demands);
        Ok(condition)
    }

    fn action(
        &mut self,
        statement: &Modify,
        action: &RuleAction,
        condition: Option<Expr>,
    ) -> Result<Query> {
        let sql = match action {
            RuleAction::Statement(sql) => sql,
            RuleAction::Notify { channel, payload } => return self.notification(channel, payload),
        };
        let table = &statement.write.relation;
        let rows = self.binder.rows_of(statement);
        let mut query = self.as_owner(table, |binder| binder.stored_action(table, rows, sql))?;
        self.binder.settle_result(&mut query)?;
        let demands = self.binder.settle_mentions(Child::Query(&query), 0);
        self.binder.demands.extend(demands);

        let filter = Expr::all(statement.filter.iter().cloned().chain(condition).collect());
        let mut read = Child::Query(&query).free_slots();
        read.add_all(&filter.as_ref().map(Expr::free_slots).unwrap_or_default());
        join_with(&mut query, driving_rows(statement, &read), filter)?;
        Ok(query)
    }

    fn notification(&mut self, channel: &str, payload: &str) -> Result<Query> {
        let notify = self
            .binder
            .cx
            .library
            .named("pg_notify")
            .first()
            .ok_or_else(|| Error::internal("pg_notify is missing"))?;
        let args = [channel, payload].map(|text| Expr::constant(Value::text(text), Type::TEXT));
        let call = Call::new(Callee::Builtin(notify), args.into(), Spelling::Function);
        self.binder.values_query(vec![vec![Expr::new(
            ExprKind::Call(Box::new(call)),
            Type::VOID,
        )]])
    }
}

impl Binder<'_> {
    /// A relation's rules for one event that are enabled, in the order in which they apply.
    pub(super) fn enabled_rules(&self, table: Oid, event: TriggerEvent) -> Vec<Arc<Rule>> {
        let applies = |rule: &&Arc<Rule>| {
            rule.event == event && rule.firing.fires(self.cx.authority.is_replica())
        };
        let mut rules: Vec<_> = self
            .cx
            .catalog
            .rules(table)
            .filter(applies)
            .cloned()
            .collect();
        rules.sort_by(|one, other| one.name.cmp(&other.name));
        rules
    }

    fn rules_for(&self, action: &Action, table: &Relation) -> Result<Vec<Arc<Rule>>> {
        let rules = |event| self.enabled_rules(table.oid, event);
        Ok(match action {
            Action::Insert {
                on_conflict: Some(conflict),
                ..
            } if !rules(TriggerEvent::Insert).is_empty()
                || (conflict.update.is_some() && !rules(TriggerEvent::Update).is_empty()) =>
            {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "INSERT with ON CONFLICT clause cannot be used with table that has INSERT or UPDATE rules"
                )
            }
            Action::Insert { .. } => rules(TriggerEvent::Insert),
            Action::Update(_) => rules(TriggerEvent::Update),
            Action::Delete => rules(TriggerEvent::Delete),
            Action::Merge(_) if self.cx.catalog.rules(table.oid).next().is_none() => Vec::new(),
            Action::Merge(_) => {
                let error = error!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot execute MERGE on relation \"{}\"", table.name
                );
                return Err(error.detail("MERGE is not supported for relations with rules."));
            }
        })
    }

    /// `NEW` and `OLD`, as the expressions of the statement.
    fn rows_of(&self, statement: &Modify) -> Vec<Range> {
        let write = &statement.write;
        let row = |value_at: &dyn Fn(usize) -> Option<Expr>| {
            let columns = write.relation.live_columns().map(|(position, column)| {
                let value =
                    value_at(position).unwrap_or(Expr::column(write.columns[position], column.ty));
                let collation = self
                    .cx
                    .catalog
                    .collation_or_domains(column.collation, column.ty);
                RangeColumn {
                    name: column.name.clone(),
                    value: Expr { collation, ..value },
                    origin: None,
                }
            });
            Range {
                relation: Some(Arc::clone(&write.relation)),
                reach: Reach::Nowhere,
                ..Range::new(None, columns.collect())
            }
        };
        let assigned = |position: usize| match &write.action {
            Action::Insert { row, .. } => Some(row[position].clone()),
            Action::Update(values) => values
                .iter()
                .find(|(own, _)| *own == position)
                .map(|(_, value)| value.clone()),
            Action::Delete | Action::Merge(_) => None,
        };
        vec![row(&assigned), row(&|_| None)]
    }

    fn number_rows(&mut self, table: &Relation, rows: &[Range]) {
        for (number, row) in (OWN_ROW..).zip(rows) {
            self.number_source(number, row, ColumnId::all_of(table));
        }
    }

    fn stored_action(
        &mut self,
        table: &Relation,
        rows: Vec<Range>,
        sql: &StoredSql,
    ) -> Result<Query> {
        self.expanding(sql, |binder| {
            binder.number_rows(table, &rows);
            binder.dml(&parse::stored_statement(binder.cx, sql)?)
        })
    }
}

fn is_not_true(condition: Expr) -> Expr {
    Expr::new(
        ExprKind::Is {
            operand: Box::new(condition),
            test: ast::IsTest::True,
            negated: true,
        },
        Type::BOOL,
    )
}

/// The statement's `FROM`, for an action that reads these slots. The target is only read, and is left out if unread.
fn driving_rows(statement: &Modify, read: &SlotSet) -> Vec<From> {
    let mut from = statement.from.clone();
    if let Some(From::Source(target)) = from.first_mut()
        && target.marker == statement.write.row_id
    {
        if let SourceKind::Relation { purpose, .. } = &mut target.kind {
            *purpose = ScanPurpose::Read;
        }
        if !target.slots().any(|slot| read.contains(slot)) {
            from.remove(0);
        }
    }
    from
}

/// Makes an action run over more sources, and under another condition.
fn join_with(action: &mut Query, sources: Vec<From>, condition: Option<Expr>) -> Result<()> {
    let extend = |from: &mut Vec<From>, filter: &mut Option<Expr>| {
        from.extend(sources.iter().cloned());
        *filter = Expr::all(filter.take().into_iter().chain(condition.clone()).collect());
    };
    let extend_select = |select: &mut Select| {
        extend(&mut select.from, &mut select.filter);
        if let Some(grouping) = &mut select.grouping {
            grouping.dependent_columns.extend(
                sources
                    .iter()
                    .flat_map(|from| from.slots().iter().collect::<Vec<_>>()),
            );
        }
    };
    match &mut action.body {
        Body::Select(select) => extend_select(select),
        Body::Modify(modify) => match inserted_select(modify) {
            Some(select) => extend_select(select),
            None => extend(&mut modify.from, &mut modify.filter),
        },
        Body::Values(_) | Body::SetOperation(_) if sources.is_empty() && condition.is_none() => {}
        Body::Values(_) | Body::SetOperation(_) => {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "conditional UNION/INTERSECT/EXCEPT statements are not implemented"
            )
        }
    }
    Ok(())
}

/// Of `INSERT … SELECT`.
fn inserted_select(modify: &mut Modify) -> Option<&mut Select> {
    let (Action::Insert { .. }, [From::Source(source)]) =
        (&modify.write.action, &mut modify.from[..])
    else {
        return None;
    };
    let SourceKind::Subquery { query, .. } = &mut source.kind else {
        return None;
    };
    if let Body::Select(select) = &mut query.body {
        Some(select)
    } else {
        None
    }
}

/// An action's `RETURNING` gives a row of the rule's relation, from which the statement's own is computed. Returns
/// whether the action now gives the statement's rows.
fn pass_on_returning(
    binder: &mut Binder,
    statement: &Query,
    modify: &Modify,
    action: &mut Query,
) -> bool {
    let Body::Modify(acting) = &mut action.body else {
        return false;
    };
    let given = std::mem::take(&mut acting.returning);
    action.columns.clear();
    if given.is_empty() || statement.columns.is_empty() {
        return false;
    }
    let write = &modify.write;
    let positions = || write.relation.live_columns().map(|(position, _)| position);
    let mut values = HashMap::new();
    // The statement's `old` and `new` are those of the action.
    let images = [
        (&write.returned.old, &mut acting.write.returned.old),
        (&write.returned.new, &mut acting.write.returned.new),
    ];
    for (wanted, own) in images {
        let Some(wanted) = wanted else { continue };
        let written = &acting.write.columns;
        let own = own.get_or_insert_with(|| binder.new_image(&wanted.name, written.len()));
        for (position, value) in positions().zip(&given) {
            let value = super::returning::over_image(value.clone(), written, own);
            values.insert(wanted.columns[position], value);
        }
        values.insert(wanted.row_id, Expr::column(own.row_id, Type::INT8));
        values.insert(wanted.table_oid, Expr::column(own.table_oid, Type::OID));
    }
    values.extend(
        positions()
            .map(|position| write.columns[position])
            .zip(given),
    );
    values.insert(write.row_id, Expr::constant(0_i64.into(), Type::INT8));
    acting.returning = modify.returning.clone();
    for value in &mut acting.returning {
        crate::optimize::substitute(ChildMut::Expr(value), &values);
    }
    action.columns.clone_from(&statement.columns);
    true
}
