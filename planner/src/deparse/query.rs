//! Queries, a clause to a line.

use lockpoint_types::identifier::quote;
use lockpoint_types::{Result, stack};

use super::constant::ShowType;
use super::expr::without_implicit_casts;
use super::{ColumnNames, INDENT, Meaning, Printer};
use crate::ast::SetOperator;
use crate::tree::{
    Body, Cte, Distinct, Expr, ExprKind, From, GroupBy, Grouping, GroupingItem, OutputColumn,
    Query, Select, SetOperation, SortKey, Spelled, Spelling,
};

impl<'a> Printer<'a> {
    /// `names` overrides the names of the output columns, as a set operation does for its branches.
    pub(super) fn query(
        &mut self,
        query: &'a Query,
        names: Option<&'a [OutputColumn]>,
    ) -> Result<()> {
        stack::check()?;
        let enclosing = self
            .single_source_query
            .take_if(|outermost| !std::ptr::eq(*outermost, query));
        let indent = self.indent;
        let sources = self.source_names.len();
        let tables = self.common_tables.len();
        self.common_tables.extend(&query.with);
        // Outside, the same slots are the columns of a source.
        let mut outside = Vec::new();
        for (position, column) in query.columns.iter().enumerate() {
            let target = if let Body::Select(select) = &query.body {
                select.targets.get(position)
            } else {
                None
            };
            outside.push((
                column.slot,
                self.slots.insert(
                    column.slot,
                    Meaning::Output {
                        number: position + 1,
                        target,
                    },
                ),
            ));
        }
        self.with(&query.with)?;
        let names = names.unwrap_or(&query.columns);
        match &query.body {
            Body::Select(select) => self.select(select, names)?,
            Body::SetOperation(operation) => self.set_operation(operation, names)?,
            Body::Values(rows) => {
                self.indent += INDENT;
                self.write(" VALUES ");
                let row = |printer: &mut Self, row: &'a Vec<Expr>| {
                    printer.separated(
                        row.iter().map(without_implicit_casts),
                        ",",
                        Self::unexpanded,
                    )
                };
                self.separated(rows, ", ", |printer, values| {
                    printer.between("(", ")", |printer| row(printer, values))
                })?;
            }
            Body::Modify(modify) => self.modify(modify, names)?,
        }
        self.order_and_limits(query)?;
        self.locking_clauses(query)?;
        self.slots.extend(
            outside
                .into_iter()
                .filter_map(|(slot, meaning)| Some((slot, meaning?))),
        );
        self.indent = indent;
        self.source_names.truncate(sources);
        self.common_tables.truncate(tables);
        self.single_source_query = enclosing;
        Ok(())
    }

    pub(super) fn nested_query(
        &mut self,
        query: &'a Query,
        names: Option<&'a [OutputColumn]>,
        column_names: ColumnNames,
    ) -> Result<()> {
        let outer = std::mem::replace(&mut self.column_names, column_names);
        self.query(query, names)?;
        self.column_names = outer;
        Ok(())
    }

    /// Starts the line of a clause, whose keyword ends about where `SELECT` does.
    pub(super) fn clause(&mut self, offset: i32, keyword: &str) {
        let indent = self.indent;
        self.indent = (indent - INDENT).max(0);
        self.line(offset, keyword);
        self.indent = indent;
    }

    fn with(&mut self, tables: &'a [Cte]) -> Result<()> {
        if tables.is_empty() {
            return Ok(());
        }
        self.indent += INDENT;
        self.write(if tables.iter().any(|table| table.work_table.is_some()) {
            " WITH RECURSIVE "
        } else {
            " WITH "
        });
        self.separated(tables, ", ", |printer, table| {
            printer.name(&table.name);
            if !table
                .column_names
                .iter()
                .eq(table.query.columns.iter().map(|column| &column.name))
            {
                printer.name_list(&table.column_names);
            }
            printer.write(match table.materialized {
                None => " AS (",
                Some(true) => " AS MATERIALIZED (",
                Some(false) => " AS NOT MATERIALIZED (",
            });
            printer.line(0, "");
            printer
                .nested_query(&table.query, None, ColumnNames::Visible)
                .map(|()| printer.line(0, ")"))
        })?;
        self.indent -= INDENT;
        self.line(0, "");
        Ok(())
    }

    pub(super) fn name_list(&mut self, names: &[String]) {
        let names: Vec<_> = names.iter().map(|name| quote(name)).collect();
        self.write(&format!("({})", names.join(", ")));
    }

    fn set_operation(
        &mut self,
        operation: &'a SetOperation,
        names: &'a [OutputColumn],
    ) -> Result<()> {
        let stands_alone = |query: &Query| {
            query.with.is_empty()
                && query.order_by.is_empty()
                && query.limit.is_none()
                && query.offset.is_none()
        };
        let left = &operation.left.query;
        let right = &operation.right.query;
        let chains = |query: &Query| match &query.body {
            Body::SetOperation(inner) => {
                std::ptr::eq(query, left)
                    && (inner.operator, inner.all) == (operation.operator, operation.all)
            }
            _ => true,
        };
        self.parenthesized_if(!stands_alone(left) || !chains(left), |printer| {
            printer.query(left, Some(names))
        })?;
        let keyword = match operation.operator {
            SetOperator::Union => "UNION",
            SetOperator::Intersect => "INTERSECT",
            SetOperator::Except => "EXCEPT",
        };
        self.line(0, keyword);
        self.write(if operation.all { " ALL" } else { "" });
        self.line(0, "");
        self.parenthesized_if(!stands_alone(right) || !chains(right), |printer| {
            printer.nested_query(right, Some(names), ColumnNames::Unused)
        })
    }

    fn select(&mut self, select: &'a Select, names: &'a [OutputColumn]) -> Result<()> {
        self.name_sources(&select.from);
        if let Some(grouping) = &select.grouping {
            for source in select.from.iter().flat_map(From::sources) {
                self.note_grouping_key(grouping, source);
            }
            self.slots.extend(
                grouping
                    .aggregates
                    .iter()
                    .map(|aggregate| (aggregate.slot, Meaning::Aggregate(aggregate))),
            );
            let keys = |positions: &[usize]| {
                positions
                    .iter()
                    .map(|&position| &grouping.keys[position])
                    .collect()
            };
            self.slots.extend(
                grouping
                    .masks
                    .iter()
                    .map(|(slot, positions)| (*slot, Meaning::Grouping(keys(positions)))),
            );
        }
        self.slots.extend(select.windows.iter().flat_map(|window| {
            window
                .calls
                .iter()
                .map(move |call| (call.slot, Meaning::Window(window, call)))
        }));

        self.indent += INDENT;
        self.write(" SELECT");
        match &select.distinct {
            Some(Distinct::On(keys)) => self.between(" DISTINCT ON (", ")", |printer| {
                printer.separated(keys, ", ", Self::key)
            })?,
            Some(Distinct::Rows(_)) => self.write(" DISTINCT"),
            None => {}
        }
        self.target_list(&select.targets, names)?;
        self.print_from(" FROM ", &select.from)?;
        self.condition(1, " WHERE ", select.filter.as_ref())?;
        if let Some(grouping) = &select.grouping {
            self.group_by(grouping)?;
        }
        self.condition(0, " HAVING ", select.having.as_ref())?;
        self.named_windows(&select.windows)
    }

    pub(super) fn target_list(
        &mut self,
        targets: &'a [Expr],
        names: &[OutputColumn],
    ) -> Result<()> {
        for (position, (target, column)) in targets.iter().zip(names).enumerate() {
            self.write(if position == 0 { " " } else { "," });
            if position > 0 && !matches!(target.kind, ExprKind::Case { .. }) {
                self.clause(4, "");
            }
            self.unexpanded(target)?;
            let own_name = target.as_column().and_then(|slot| self.column_name(slot));
            let is_unnamed = column.name == "?column?"
                && self.column_names == ColumnNames::Unused
                && own_name.is_none();
            // A result keeps its name when the column that it shows is renamed.
            if self.is_storing() || (own_name != Some(&column.name) && !is_unnamed) {
                self.write(" AS ");
                self.name(&column.name);
            }
        }
        Ok(())
    }

    pub(super) fn condition(
        &mut self,
        offset: i32,
        keyword: &str,
        condition: Option<&'a Expr>,
    ) -> Result<()> {
        let Some(condition) = condition else {
            return Ok(());
        };
        self.clause(offset, keyword);
        self.expr(without_implicit_casts(condition))
    }

    fn group_by(&mut self, grouping: &'a Grouping) -> Result<()> {
        let GroupBy { items, is_distinct } = &grouping.written.0;
        if items.is_empty() {
            return Ok(());
        }
        self.clause(
            1,
            if *is_distinct {
                " GROUP BY DISTINCT "
            } else {
                " GROUP BY "
            },
        );
        match grouping.sets.as_slice() {
            [set] => self.group_keys(grouping, set, set.is_empty()),
            _ => self.separated(items, ", ", |printer, item| {
                printer.group_item(grouping, item, false)
            }),
        }
    }

    fn group_item(
        &mut self,
        grouping: &'a Grouping,
        item: &GroupingItem,
        is_nested: bool,
    ) -> Result<()> {
        let (opening, elements) = match item {
            GroupingItem::Keys(set) => {
                return self.group_keys(grouping, set, is_nested || set.is_empty());
            }
            GroupingItem::Rollup(elements) => ("ROLLUP(", elements),
            GroupingItem::Cube(elements) => ("CUBE(", elements),
            GroupingItem::Sets(items) => {
                return self.between("GROUPING SETS (", ")", |printer| {
                    printer.separated(items, ", ", |printer, item| {
                        printer.group_item(grouping, item, true)
                    })
                });
            }
        };
        self.between(opening, ")", |printer| {
            printer.separated(elements, ", ", |printer, set| {
                printer.group_keys(grouping, set, set.len() != 1)
            })
        })
    }

    fn group_keys(
        &mut self,
        grouping: &'a Grouping,
        set: &[usize],
        is_parenthesized: bool,
    ) -> Result<()> {
        let keys = set.iter().map(|&position| &grouping.keys[position]);
        self.parenthesized_if(is_parenthesized, |printer| {
            printer.separated(keys, ", ", Self::key)
        })
    }

    /// Whether a key's bare name would be taken for an output column that shows something else.
    fn is_shadowed(&self, key: &Expr) -> bool {
        let (Some(query), Some(slot)) = (self.single_source_query, key.as_column()) else {
            return false;
        };
        let (Body::Select(select), Some(Meaning::Column { name, .. })) =
            (&query.body, self.slots.get(&slot))
        else {
            return false;
        };
        let mut outputs = query.columns.iter().zip(&select.targets);
        outputs.any(|(column, target)| column.name == *name && target.as_column() != Some(slot))
    }

    /// A key of sorting or grouping, where a bare number would be taken for the number of a column.
    pub(super) fn key(&mut self, key: &'a Expr) -> Result<()> {
        let mut key = key.uncollated();
        match key.as_column().and_then(|slot| self.slots.get(&slot)) {
            Some(&Meaning::Output {
                target: Some(target),
                ..
            }) if target.as_const().is_none() && !self.is_storing() => key = target,
            Some(&Meaning::Output { number, .. }) => {
                return self.between(&number.to_string(), "", |_| Ok(()));
            }
            _ => {}
        }
        match &key.kind {
            ExprKind::Const(value) => self.constant(value, key.ty, -1, ShowType::Always),
            ExprKind::Column(_) if self.is_shadowed(key) => {
                let query = self.single_source_query.take();
                self.expr(key)?;
                self.single_source_query = query;
                Ok(())
            }
            ExprKind::Column(slot) => self
                .parenthesized_if(self.column_name(*slot).is_none(), |printer| {
                    printer.expr(key)
                }),
            ExprKind::Cast {
                is_call: Spelled(true),
                ..
            } => self.between("(", ")", |printer| printer.expr(key)),
            ExprKind::Call(call) if call.spelling != Spelling::Operator => {
                self.between("(", ")", |printer| printer.expr(key))
            }
            _ => self.parenthesized_if(self.pretty, |printer| printer.expr(key)),
        }
    }

    pub(super) fn sort_keys(&mut self, keys: &'a [SortKey]) -> Result<()> {
        self.separated(keys, ", ", |printer, key| {
            let order = match (key.descending, key.nulls_first) {
                (false, false) => "",
                (false, true) => " NULLS FIRST",
                (true, true) => " DESC",
                (true, false) => " DESC NULLS LAST",
            };
            printer.between("", order, |printer| printer.key(&key.expr))
        })
    }

    fn order_and_limits(&mut self, query: &'a Query) -> Result<()> {
        if !query.order_by.is_empty() {
            self.clause(1, " ORDER BY ");
            self.sort_keys(&query.order_by)?;
        }
        self.condition(0, " OFFSET ", query.offset.as_ref())?;
        match &query.limit {
            Some(limit) if query.with_ties => {
                self.clause(0, " FETCH FIRST ");
                self.between("(", ") ROWS WITH TIES", |printer| {
                    printer.expr(without_implicit_casts(limit))
                })
            }
            limit => self.condition(0, " LIMIT ", limit.as_ref()),
        }
    }
}
