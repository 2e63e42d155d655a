//! Planning a query: its `WITH`, its body, and `ORDER BY` and `LIMIT` around a body that is not a `SELECT`.

use std::rc::Rc;

use lockpoint_types::{Result, stack};

use super::block::Rows;
use super::cost::{ROW, Wanted};
use super::{Planned, Planner};
use crate::plan::{self, CtePlan, Estimate, Limit, Node, Recheck, Values, With};
use crate::tree::{Action, Body, Child, Cte, Expr, Modify, Query, Slot, SlotSet, SortKey};

/// What a `LIMIT` or an `OFFSET` is taken to be if it is not a constant.
const UNKNOWN_COUNT: f64 = 100.0;
/// Writing a row, with its index entries and its record in the log.
const WRITE: f64 = 3.0;

/// What comes after a query's body.
pub(super) struct Ending {
    pub order_by: Vec<SortKey>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    pub with_ties: bool,
    /// About how many rows will be read, those that are skipped included, if not all.
    pub expected: Option<f64>,
}

impl Planner<'_> {
    /// `demand` is about how many rows its reader will take, if not all.
    pub(super) fn query(&mut self, mut query: Query, demand: Option<f64>) -> Result<Planned> {
        stack::check()?;
        self.pull_up_subqueries(&mut query);
        let Query {
            with,
            body,
            columns: outputs,
            order_by,
            limit,
            with_ties,
            offset,
        } = query;
        let columns: Vec<Slot> = outputs.iter().map(|column| column.slot).collect();
        let restarts = self.ctes(with)?;
        let [limit, offset] =
            [limit, offset].map(|count| count.map(|count| self.lowered(count)).transpose());
        let [limit, offset] = [limit?, offset?];
        let taken = limit.as_ref().and_then(count_of).into_iter().chain(demand);
        let skipped = offset.as_ref().and_then(count_of).unwrap_or(0.0);
        let mut ending = Ending {
            expected: taken.reduce(f64::min).map(|taken| taken + skipped),
            order_by,
            limit,
            offset,
            with_ties,
        };
        let planned = match body {
            Body::Select(select) => self.select(*select, &columns, &mut ending)?,
            Body::Modify(modify) => self.modify(*modify, &columns)?,
            Body::Values(rows) => {
                let rows = rows
                    .into_iter()
                    .map(|row| self.lower_all(row))
                    .collect::<Result<Vec<_>>>()?;
                let estimate = Estimate::of_rows(rows.len() as f64, ROW);
                let values = Node::Values(Rc::new(Values {
                    rows,
                    columns: columns.clone(),
                }));
                let values = self.planned(values, columns.iter().copied().collect(), estimate);
                self.sort_result(values, &mut ending)?
            }
            Body::SetOperation(operation) => {
                let combined = self.set_operation(*operation, &outputs, &ending)?;
                self.sort_result(combined, &mut ending)?
            }
        };
        let planned = self.limited(planned, ending).under(|input| {
            if restarts.is_empty() {
                input
            } else {
                Node::With(Rc::new(With {
                    input,
                    ctes: restarts,
                }))
            }
        });
        Ok(Planned {
            slots: columns.into_iter().collect(),
            sorted: 0,
            ..planned
        })
    }

    /// Plans the queries, and lists those that read outer slots.
    pub(super) fn ctes(&mut self, with: Vec<Cte>) -> Result<Vec<(Slot, Vec<Slot>)>> {
        let mut restarts = Vec::new();
        for Cte {
            name,
            id,
            work_table,
            query,
            ..
        } in with
        {
            let inputs: Vec<Slot> = Child::Query(&query)
                .free_slots()
                .iter()
                .filter(|slot| Some(*slot) != work_table)
                .collect();
            let columns: Vec<Slot> = query.columns.iter().map(|column| column.slot).collect();
            let writes = matches!(query.body, Body::Modify(_));
            let root = match work_table {
                Some(work_table) => self.recursive_union(query, work_table, &columns)?,
                None => self.query(query, None)?,
            };
            self.cte_rows.insert(id, root.estimate.rows);
            self.ctes.push(CtePlan {
                name,
                id,
                root: root.node,
                columns,
                writes,
            });
            restarts.extend((!inputs.is_empty()).then_some((id, inputs)));
        }
        Ok(restarts)
    }

    fn sort_result(&mut self, input: Planned, ending: &mut Ending) -> Result<Planned> {
        self.used.add_all(&input.slots);
        for key in &mut ending.order_by {
            self.lower(&mut key.expr)?;
        }
        Ok(self.sort(input, ending.order_by.clone(), ending.bound()))
    }

    fn modify(&mut self, modify: Modify, columns: &[Slot]) -> Result<Planned> {
        let Modify {
            from,
            filter,
            mut write,
            returning,
            ..
        } = modify;
        self.used.extend(write.slots());
        write.system = self.used_system(write.system);
        let rows = match write.action {
            Action::Insert { .. } => Rows::Final,
            Action::Update(_) | Action::Delete | Action::Merge(_) => Rows::Rechecked,
        };
        let block = self.block(from, filter, rows)?;
        let recheck = match rows {
            Rows::Final => Recheck::default(),
            Rows::Rechecked => self.recheck(&block),
        };
        let mut input = self.join_block(block, Wanted::default())?;
        if let Action::Insert { row, .. } = &mut write.action {
            input = self.expand_sets(input, row.iter_mut().collect())?;
        }
        self.lower_children(|visit| write.each_child_mut(visit))?;
        let returning = self.lower_all(returning)?;
        let mut saved = SlotSet::default();
        for value in &returning {
            saved.add_all(&self.dependence(value).reads);
        }
        let estimate = input.estimate.gathered(WRITE, input.estimate.rows);
        let modify = Node::Modify(Rc::new(plan::Modify {
            input: input.node,
            write,
            recheck,
            saved: saved.iter().collect(),
        }));
        let planned = self.planned(modify, SlotSet::default(), estimate);
        Ok(planned.computing(columns.iter().copied().zip(returning).collect()))
    }

    fn limited(&mut self, input: Planned, ending: Ending) -> Planned {
        let Ending {
            order_by,
            limit,
            offset,
            with_ties,
            ..
        } = ending;
        if limit.is_none() && offset.is_none() {
            return input;
        }
        let taken = limit.as_ref().and_then(count_of);
        let skipped = offset.as_ref().and_then(count_of).unwrap_or(0.0);
        let estimate = Estimate {
            rows: (input.estimate.rows - skipped).clamp(0.0, taken.unwrap_or(f64::MAX)),
            startup: input.estimate.cost_of(Some(skipped)),
            total: input.estimate.cost_of(taken.map(|taken| taken + skipped)),
        };
        let ties = order_by.into_iter().filter(|_| with_ties);
        self.above(input, estimate, |input| {
            Node::Limit(Rc::new(Limit {
                input,
                limit,
                offset,
                ties: ties.map(|key| key.expr).collect(),
            }))
        })
    }
}

/// The value of a `LIMIT` or an `OFFSET`, or a guess at it. None if it is null, which is as good as leaving it out.
pub(super) fn count_of(count: &Expr) -> Option<f64> {
    match count.as_const() {
        Some(value) => value.as_i64().map(|count| count.max(0) as f64),
        None => Some(UNKNOWN_COUNT),
    }
}

impl Ending {
    /// `LIMIT` and `OFFSET`, if a sort may rely on them to drop rows.
    pub fn bound(&self) -> Option<(Expr, Option<Expr>)> {
        let repeatable = self
            .limit
            .iter()
            .chain(&self.offset)
            .all(|count| !count.is_volatile());
        Some((
            self.limit
                .clone()
                .filter(|_| repeatable && !self.with_ties)?,
            self.offset.clone(),
        ))
    }
}
