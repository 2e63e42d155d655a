//! Planning a query: its `WITH`, its body, and `ORDER BY` and `LIMIT` around a body that is not a `SELECT`.

use std::rc::Rc;

use lockpoint_types::{Error, Result, stack};

use super::access::Wanted;
use super::block::Rows;
use super::{Planned, Planner};
use crate::ast::SetOperator;
use crate::plan::{
    self, Append, CtePlan, DistinctNode, Limit, Node, Recheck, RecursiveUnion, SetDifference, Sort,
    Values, With,
};
use crate::tree::{
    Action, Body, Branch, Child, Cte, Expr, Modify, Query, SetOperation, Slot, SlotSet, SortKey,
};

/// What comes after a query's body.
pub(super) struct Ending {
    pub order_by: Vec<SortKey>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    pub with_ties: bool,
}

impl Planner<'_> {
    pub(super) fn query(&mut self, mut query: Query) -> Result<Planned> {
        stack::check()?;
        self.pull_up_subqueries(&mut query);
        let Query {
            with,
            body,
            columns,
            order_by,
            limit,
            with_ties,
            offset,
        } = query;
        let columns: Vec<Slot> = columns.iter().map(|column| column.slot).collect();
        let restarts = self.ctes(with)?;
        let [limit, offset] =
            [limit, offset].map(|count| count.map(|count| self.lowered(count)).transpose());
        let mut ending = Ending {
            order_by,
            limit: limit?,
            offset: offset?,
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
                let count = rows.len() as f64;
                let values = Planned::new(
                    Node::Values(Rc::new(Values {
                        rows,
                        columns: columns.clone(),
                    })),
                    columns.clone(),
                    count,
                );
                self.sort_result(values, &mut ending)?
            }
            Body::SetOperation(operation) => {
                let combined = self.set_operation(*operation, &columns)?;
                self.sort_result(combined, &mut ending)?
            }
        };
        let planned = limited(planned, ending).under(|input| {
            if restarts.is_empty() {
                input
            } else {
                Node::With(Rc::new(With {
                    input,
                    ctes: restarts,
                }))
            }
        });
        Ok(Planned::new(planned.node, columns, planned.rows))
    }

    /// Plans the queries, and lists those that read outer slots.
    fn ctes(&mut self, with: Vec<Cte>) -> Result<Vec<(Slot, Vec<Slot>)>> {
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
                None => self.query(query)?.node,
            };
            self.ctes.push(CtePlan {
                name,
                id,
                root,
                columns,
                writes,
            });
            restarts.extend((!inputs.is_empty()).then_some((id, inputs)));
        }
        Ok(restarts)
    }

    fn recursive_union(
        &mut self,
        query: Query,
        work_table: Slot,
        columns: &[Slot],
    ) -> Result<Node> {
        let Body::SetOperation(union) = query.body else {
            return Err(Error::internal("a recursive query is not a union"));
        };
        let restarts = self.ctes(query.with)?;
        if restarts
            .iter()
            .any(|(_, inputs)| inputs.contains(&work_table))
        {
            return Err(Error::unsupported(
                "a recursive reference in the WITH of a recursive query",
            ));
        }
        let SetOperation {
            all,
            left,
            right,
            keys,
            ..
        } = *union;
        let first = self.branch(left, columns)?.node;
        let step = self.branch(right, columns)?.node;
        let union = RecursiveUnion {
            first,
            step,
            work_table,
            columns: columns.to_vec(),
            distinct_keys: (!all).then_some(keys),
        };
        Ok(Node::With(Rc::new(With {
            input: Node::RecursiveUnion(Rc::new(union)),
            ctes: restarts,
        })))
    }

    fn branch(&mut self, branch: Branch, columns: &[Slot]) -> Result<Planned> {
        let values = self.lower_all(branch.values)?;
        Ok(self
            .query(branch.query)?
            .computing(columns.iter().copied().zip(values).collect()))
    }

    fn set_operation(&mut self, operation: SetOperation, columns: &[Slot]) -> Result<Planned> {
        let SetOperation {
            operator,
            all,
            left,
            right,
            keys,
        } = operation;
        let left = self.branch(left, columns)?;
        let right = self.branch(right, columns)?;
        let rows = left.rows + right.rows;
        let left = left.node;
        let right = right.node;
        let node = match operator {
            SetOperator::Union => match Node::Append(Rc::new(Append {
                inputs: vec![left, right],
            })) {
                input if all => input,
                input => Node::Distinct(Rc::new(DistinctNode {
                    input,
                    keys,
                    saved: columns.to_vec(),
                    sorted: false,
                })),
            },
            _ => Node::SetOperation(Rc::new(SetDifference {
                operator,
                all,
                left,
                right,
                keys,
                columns: columns.to_vec(),
            })),
        };
        Ok(Planned::new(node, columns.iter().copied(), rows))
    }

    fn sort_result(&mut self, input: Planned, ending: &mut Ending) -> Result<Planned> {
        self.used.add_all(&input.slots);
        for key in &mut ending.order_by {
            self.lower(&mut key.expr)?;
        }
        Ok(self.sort(input, ending.order_by.clone(), ending.bound()))
    }

    pub(super) fn sort(
        &self,
        input: Planned,
        keys: Vec<SortKey>,
        bound: Option<(Expr, Option<Expr>)>,
    ) -> Planned {
        if keys.is_empty() {
            return input;
        }
        let saved = self.saved(&input);
        input.under(|input| {
            Node::Sort(Rc::new(Sort {
                input,
                keys,
                presorted: 0,
                saved,
                bound,
            }))
        })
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
        let modify = plan::Modify {
            input: input.node,
            write,
            recheck,
            saved: saved.iter().collect(),
        };
        Ok(Planned::new(Node::Modify(Rc::new(modify)), [], input.rows)
            .computing(columns.iter().copied().zip(returning).collect()))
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

fn limited(
    input: Planned,
    Ending {
        order_by,
        limit,
        offset,
        with_ties,
    }: Ending,
) -> Planned {
    if limit.is_none() && offset.is_none() {
        return input;
    }
    let rows = limit
        .as_ref()
        .and_then(Expr::as_const)
        .and_then(|it| it.as_i64())
        .map_or(input.rows, |it| input.rows.min(it as f64));
    let ties = order_by
        .into_iter()
        .filter(|_| with_ties)
        .map(|key| key.expr)
        .collect();
    Planned {
        rows,
        ..input.under(|input| {
            Node::Limit(Rc::new(Limit {
                input,
                limit,
                offset,
                ties,
            }))
        })
    }
}
