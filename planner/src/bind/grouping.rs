//! `GROUP BY`, and the rule that a grouped query reads only what has one value in each group.

use lockpoint_types::{Error, Result, bail, error};

use super::Binder;
use super::collation::Comparing;
use super::scope::Clause;
use super::select::{Outputs, named_output};
use crate::ast::{self, ExprKind as Syntax, GroupItem};
use crate::catalog::Catalog;
use crate::tree::{
    Child, Distinct, Expr, GroupBy, Grouping, GroupingItem, Select, Slot, SlotSet, SortKey, Source,
    SourceKind, Spelled,
};

const GROUPING_SETS_MAX: usize = 4096;
const CUBE_ELEMENTS_MAX: usize = 12;

/// Positions among the keys.
type Set = Vec<usize>;

/// The keys of `GROUP BY` so far.
#[derive(Default)]
struct Keys {
    exprs: Vec<Expr>,
    /// For each key, the output column that it named, if any.
    outputs: Vec<Option<usize>>,
}

impl Keys {
    /// The key's position. Equal expressions are one key, unless they are volatile and two different output columns.
    fn add(&mut self, key: Expr, output: Option<usize>) -> usize {
        for (position, earlier) in self.exprs.iter().enumerate() {
            let is_other_output = self.outputs[position]
                .zip(output)
                .is_some_and(|(one, other)| one != other);
            if *earlier == key && !(is_other_output && key.is_volatile()) {
                return position;
            }
        }
        self.exprs.push(key);
        self.outputs.push(output);
        self.exprs.len() - 1
    }
}

impl Binder<'_> {
    pub(super) fn group_by(
        &mut self,
        select: &ast::Select,
        outputs: &mut Outputs,
    ) -> Result<Option<Grouping>> {
        if select.group_by.is_empty() {
            return Ok(None);
        }
        let mut keys = Keys::default();
        let mut items = Vec::new();
        let mut sets = vec![Set::new()];
        for item in &select.group_by {
            let choices = sets_of(items.push_mut(self.group_item(item, outputs, &mut keys)?))?;
            check_set_count(sets.len() * choices.len())?;
            sets = sets
                .iter()
                .flat_map(|set| {
                    choices
                        .iter()
                        .map(move |choice| [&set[..], choice].concat())
                })
                .collect();
        }
        let mut unique = Vec::new();
        for mut set in sets {
            set.sort_unstable();
            set.dedup();
            if !select.group_distinct || !unique.contains(&set) {
                unique.push(set);
            }
        }
        Ok(Some(Grouping {
            keys: keys.exprs,
            sets: unique,
            written: Spelled(GroupBy {
                items,
                is_distinct: select.group_distinct,
            }),
            ..Grouping::default()
        }))
    }

    fn group_item(
        &mut self,
        item: &GroupItem,
        outputs: &mut Outputs,
        keys: &mut Keys,
    ) -> Result<GroupingItem> {
        self.descend()?;
        let mut elements = |exprs: &[ast::Expr]| {
            exprs
                .iter()
                .map(|it| self.group_keys(it, outputs, keys))
                .collect::<Result<Vec<_>>>()
        };
        Ok(match item {
            GroupItem::Empty => GroupingItem::Keys(Set::new()),
            GroupItem::Expr(expr) => GroupingItem::Keys(self.group_keys(expr, outputs, keys)?),
            GroupItem::Rollup(exprs) => {
                check_set_count(exprs.len())?;
                GroupingItem::Rollup(elements(exprs)?)
            }
            GroupItem::Cube(exprs) if exprs.len() > CUBE_ELEMENTS_MAX => {
                bail!(
                    TOO_MANY_COLUMNS,
                    "CUBE is limited to {CUBE_ELEMENTS_MAX} elements"
                )
            }
            GroupItem::Cube(exprs) => GroupingItem::Cube(elements(exprs)?),
            GroupItem::Sets(items) => {
                check_set_count(items.len())?;
                GroupingItem::Sets(
                    items
                        .iter()
                        .map(|it| self.group_item(it, outputs, keys))
                        .collect::<Result<_>>()?,
                )
            }
        })
    }

    fn group_keys(
        &mut self,
        expr: &ast::Expr,
        outputs: &mut Outputs,
        keys: &mut Keys,
    ) -> Result<Set> {
        let output = match &expr.kind {
            Syntax::Row {
                fields,
                explicit: false,
            } => {
                let sets = fields
                    .iter()
                    .map(|field| self.group_keys(field, outputs, keys));
                return Ok(sets.collect::<Result<Vec<_>>>()?.concat());
            }
            // Unlike ORDER BY, GROUP BY prefers an input column to an output column of the same name.
            Syntax::Column(names) if names.len() == 1 && self.is_input_column(&names[0]) => None,
            _ => named_output(expr, outputs, "GROUP BY")?,
        };
        let key = match output {
            Some(position) => {
                self.settle_output(outputs, position)?;
                self.check_is_groupable(&outputs.targets[position])?;
                outputs.targets[position].clone()
            }
            None => self.in_clause(Clause::with_sets("GROUP BY"), |binder| binder.expr(expr))?,
        };
        let key = self.text_if_unknown(key)?;
        let key = self
            .comparable(key, Comparing::Equality)
            .map_err(|error| error.at(expr.at))?;
        Ok(vec![keys.add(key, output)])
    }

    fn check_is_groupable(&mut self, target: &Expr) -> Result<()> {
        let read = target.free_slots();
        let scope = self.scope();
        if scope.aggregates.iter().any(|it| read.contains(it.slot))
            || scope.masks.iter().any(|it| read.contains(it.0))
        {
            bail!(
                GROUPING_ERROR,
                "aggregate functions are not allowed in GROUP BY"
            );
        }
        if scope
            .windows
            .iter()
            .flat_map(|window| &window.calls)
            .any(|call| read.contains(call.slot))
        {
            bail!(
                WINDOWING_ERROR,
                "window functions are not allowed in GROUP BY"
            );
        }
        Ok(())
    }

    /// Hands the query its aggregates, and checks everything that is evaluated after grouping.
    pub(super) fn finish_grouping(
        &mut self,
        select: &mut Select,
        order_by: &[SortKey],
    ) -> Result<()> {
        let scope = self.scope();
        let aggregates = std::mem::take(&mut scope.aggregates);
        let masks = std::mem::take(&mut scope.masks);
        if select.grouping.is_none()
            && select.having.is_none()
            && aggregates.is_empty()
            && masks.is_empty()
        {
            return Ok(());
        }
        let mut grouping = select.grouping.take().unwrap_or_else(|| Grouping {
            sets: vec![Set::new()],
            ..Grouping::default()
        });
        for (slot, arguments) in masks {
            let position = |argument| {
                grouping
                    .keys
                    .iter()
                    .position(|key| key.uncollated() == argument)
            };
            let Some(positions) = arguments.iter().map(position).collect() else {
                bail!(
                    GROUPING_ERROR,
                    "arguments to GROUPING must be grouping expressions of the associated query level"
                );
            };
            grouping.masks.push((slot, positions));
        }

        let mut loose = Vec::new();
        let mut check = |child: Child| find_loose_slots(child, &grouping.keys, &mut loose);
        let sort_keys = order_by.iter().map(|key| &key.expr);
        for expr in select.targets.iter().chain(&select.having).chain(sort_keys) {
            check(Child::Expr(expr));
        }
        for window in &select.windows {
            window.each_child(&mut check);
        }
        for aggregate in aggregates.iter().filter(|it| it.within_group) {
            aggregate.call.each_child(&mut check);
        }
        if let Some(Distinct::On(keys)) = &select.distinct {
            for key in keys {
                check(Child::Expr(key));
            }
        }
        let always_grouped = (0..grouping.keys.len())
            .filter(|key| grouping.sets.iter().all(|set| set.contains(key)));
        let always_grouped: SlotSet = always_grouped
            .filter_map(|key| grouping.keys[key].uncollated().as_column())
            .collect();
        let sources: Vec<&Source> = select.from.iter().flat_map(|from| from.sources()).collect();
        for LooseSlot { slot, in_subquery } in loose {
            let Some(source) = sources
                .iter()
                .find(|source| source.slots().any(|own| own == slot))
            else {
                continue;
            };
            if !is_keyed_by(self.cx.catalog, source, &always_grouped) {
                return Err(ungrouped(source, slot, in_subquery));
            }
            if !grouping.dependent_columns.contains(&slot) {
                grouping.dependent_columns.push(slot);
            }
        }
        select.grouping = Some(Grouping {
            aggregates,
            ..grouping
        });
        Ok(())
    }
}

/// A slot that is read outside any key of the grouping.
struct LooseSlot {
    slot: Slot,
    in_subquery: bool,
}

fn find_loose_slots(child: Child, keys: &[Expr], loose: &mut Vec<LooseSlot>) {
    match child {
        Child::Expr(expr) if keys.iter().any(|key| key.uncollated() == expr) => {}
        Child::Expr(expr) => {
            loose.extend(expr.as_column().map(|slot| LooseSlot {
                slot,
                in_subquery: false,
            }));
            expr.each_child(&mut |child| find_loose_slots(child, keys, loose));
        }
        Child::Query(_) => {
            let is_key = |slot: &Slot| {
                keys.iter()
                    .any(|key| key.uncollated().as_column() == Some(*slot))
            };
            loose.extend(
                child
                    .free_slots()
                    .iter()
                    .filter(|slot| !is_key(slot))
                    .map(|slot| LooseSlot {
                        slot,
                        in_subquery: true,
                    }),
            );
        }
    }
}

fn is_keyed_by(catalog: &Catalog, source: &Source, grouped: &SlotSet) -> bool {
    let SourceKind::Relation { relation, .. } = &source.kind else {
        return false;
    };
    catalog.constraints(relation.oid).any(|constraint| {
        constraint.is_primary_key()
            && !constraint.deferrable
            && constraint
                .columns
                .iter()
                .all(|position| grouped.contains(source.columns[*position].slot))
    })
}

fn ungrouped(source: &Source, slot: Slot, in_subquery: bool) -> Error {
    let column = source
        .columns
        .iter()
        .find(|column| column.slot == slot)
        .map_or("*", |column| &column.name);
    let name = format!("\"{}.{column}\"", source.name);
    if in_subquery {
        error!(
            GROUPING_ERROR,
            "subquery uses ungrouped column {name} from outer query"
        )
    } else {
        error!(
            GROUPING_ERROR,
            "column {name} must appear in the GROUP BY clause or be used in an aggregate function"
        )
    }
}

fn sets_of(item: &GroupingItem) -> Result<Vec<Set>> {
    Ok(match item {
        GroupingItem::Keys(set) => vec![set.clone()],
        GroupingItem::Rollup(elements) => (0..=elements.len())
            .rev()
            .map(|length| elements[..length].concat())
            .collect(),
        GroupingItem::Cube(elements) => {
            let subset = |mask: usize| {
                let chosen = elements
                    .iter()
                    .enumerate()
                    .filter(|(bit, _)| mask & (1 << bit) != 0);
                chosen.flat_map(|(_, element)| element.clone()).collect()
            };
            (0..1 << elements.len()).rev().map(subset).collect()
        }
        GroupingItem::Sets(items) => {
            let mut sets = Vec::new();
            for item in items {
                sets.extend(sets_of(item)?);
                check_set_count(sets.len())?;
            }
            sets
        }
    })
}

fn check_set_count(count: usize) -> Result<()> {
    if count > GROUPING_SETS_MAX {
        bail!(
            STATEMENT_TOO_COMPLEX,
            "too many grouping sets present (maximum {GROUPING_SETS_MAX})"
        );
    }
    Ok(())
}
