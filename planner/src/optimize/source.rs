//! Planning one member of a block, with the conditions that it is to check itself.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_types::{Result, Type};

use super::access::Wanted;
use super::barrier::{is_barrier, is_leakproof};
use super::block::{Block, Conjunct, Item, exprs_of};
use super::estimate::{matching_rows, rows_of_unique_key};
use super::hierarchy::NamedTable;
use super::pull_up::{Definitions, is_movable, push_down, substitute};
use super::{Planned, Planner};
use crate::catalog::{Relation, RelationKind};
use crate::plan::{Access, Buffer, BufferScan, FunctionScan, Node, Scan, SystemScan};
use crate::tree::{
    ChildMut, Expr, IndexKeys, ScanPurpose, Slot, SlotSet, Source, SourceKind, SystemSlots,
};

/// How an item could find the rows that meet some conditions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Seek {
    /// By reading all of its rows.
    None,
    Range,
    Equality,
    Unique,
}

/// What a statement asks of a table that it names, or of each of that table's descendants.
#[derive(Clone, Copy)]
pub(super) struct TableSearch<'a> {
    pub alias: &'a str,
    /// The slots that the scan fills.
    pub own: &'a SlotSet,
    pub conditions: &'a [Conjunct],
    pub wanted: Wanted<'a>,
    pub row_id: Slot,
    pub system: SystemSlots,
    pub purpose: ScanPurpose,
}

/// What is known of the rows that a scan finds.
pub(super) struct Found {
    /// There is at most one.
    pub unique: bool,
    /// They come in the wanted order.
    pub sorted: bool,
}

impl Planner<'_> {
    pub(super) fn seek(&self, item: &Item, conditions: &[&Conjunct]) -> Seek {
        match item {
            Item::Source(source) => match &source.kind {
                // A lookup finds the rows of about one object, however many objects there are.
                SourceKind::Relation { relation, .. }
                    if self.lookup(relation, source, conditions).is_some() =>
                {
                    Seek::Unique
                }
                SourceKind::Relation { indexes, .. } if !conditions.is_empty() => {
                    match self.best_path(
                        indexes,
                        &source.slots().collect(),
                        conditions,
                        Wanted::default(),
                    ) {
                        Some(path) if path.unique => Seek::Unique,
                        Some(path) if path.seeks_values() => Seek::Equality,
                        Some(_) => Seek::Range,
                        None => Seek::None,
                    }
                }
                _ => Seek::None,
            },
            Item::Block(block) => {
                let slots = block.slots();
                let seeks = block
                    .members
                    .iter()
                    .filter(|member| member.on.is_empty())
                    .map(|member| {
                        let fits =
                            |it: &&Conjunct| it.reads.intersection(&slots).is_subset(&member.slots);
                        self.seek(
                            &member.item,
                            &conditions
                                .iter()
                                .copied()
                                .chain(&block.conjuncts)
                                .filter(fits)
                                .collect::<Vec<_>>(),
                        )
                    });
                seeks
                    .max()
                    .unwrap_or(Seek::None)
                    .min(if block.members.len() == 1 {
                        Seek::Unique
                    } else {
                        Seek::Equality
                    })
            }
            Item::Unique(..) | Item::FullJoin(..) | Item::Projection(..) => Seek::None,
        }
    }

    pub(super) fn item(
        &mut self,
        item: Item,
        conditions: Vec<Conjunct>,
        wanted: Wanted,
    ) -> Result<Planned> {
        let borrowed: Vec<&Conjunct> = conditions.iter().collect();
        let planned = match item {
            Item::Source(source) => return self.source(*source, conditions, wanted),
            Item::Block(mut block) => {
                block.conjuncts.extend(conditions);
                return self.join_block(block, wanted);
            }
            Item::Projection(block, values) => return self.projection(block, values, conditions),
            Item::FullJoin(left, right, on) => self.full_join(left, right, on)?,
            Item::Unique(query, keys) => {
                let keys = self.lower_all(keys)?;
                super::select::first_of_each(self.query(*query)?, keys)
            }
        };
        let rows = matching_rows(planned.rows, &borrowed);
        Ok(Planned {
            rows,
            ..planned.filtered(exprs_of(conditions))
        })
    }

    /// Conditions on columns that are cheap to restate are checked inside the block, where an index may serve them.
    fn projection(
        &mut self,
        mut block: Block,
        values: Vec<(Slot, Expr)>,
        conditions: Vec<Conjunct>,
    ) -> Result<Planned> {
        let definitions: Definitions = values.iter().cloned().collect();
        let mut above = Vec::new();
        for condition in conditions {
            let mut expr = condition.expr.clone();
            substitute(ChildMut::Expr(&mut expr), &definitions);
            if is_movable(&expr) {
                let reads = self.dependence(&expr).reads;
                block.conjuncts.push(Conjunct {
                    expr,
                    reads,
                    ..condition
                });
            } else {
                above.push(condition);
            }
        }
        let joined = self.join_block(block, Wanted::default())?;
        Ok(joined.computing(values).filtered(exprs_of(above)))
    }

    fn source(
        &mut self,
        source: Source,
        conditions: Vec<Conjunct>,
        wanted: Wanted,
    ) -> Result<Planned> {
        let borrowed: Vec<&Conjunct> = conditions.iter().collect();
        let size = self.source_size(&source);
        let own = source.slots().collect::<SlotSet>();
        let columns: Vec<Slot> = source.columns.iter().map(|column| column.slot).collect();
        let lookup = match &source.kind {
            SourceKind::Relation { relation, .. } => self.lookup(relation, &source, &borrowed),
            _ => None,
        };
        let used = self.used_columns(&source);
        let is_barrier = is_barrier(&source);
        let buffer = |name, buffer| {
            Node::BufferScan(Rc::new(BufferScan {
                name,
                buffer,
                columns: columns.clone(),
            }))
        };
        let node = match source.kind {
            SourceKind::Relation {
                relation, system, ..
            } if matches!(relation.kind, RelationKind::System { .. }) => {
                let mut used = used;
                let xmin = system.xmin.filter(|slot| self.used.contains(*slot));
                used.extend(xmin.map(|slot| (relation.columns.len(), slot)));
                Node::SystemScan(Rc::new(SystemScan {
                    relation,
                    alias: source.name,
                    lookup,
                    columns: used,
                }))
            }
            SourceKind::Relation { relation, .. }
                if matches!(
                    relation.kind,
                    RelationKind::MaterializedView {
                        populated: false,
                        ..
                    }
                ) =>
            {
                return Err(lockpoint_types::error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "materialized view \"{}\" has not been populated",
                    relation.name
                )
                .hint("Use the REFRESH MATERIALIZED VIEW command."));
            }
            SourceKind::Relation {
                relation,
                indexes,
                purpose,
                only,
                system,
                ..
            } => {
                let search = TableSearch {
                    alias: &source.name,
                    own: &own,
                    conditions: &conditions,
                    wanted,
                    row_id: source.marker,
                    system: self.used_system(system),
                    purpose,
                };
                if let Some(table_oid) = system.table_oid {
                    let named = NamedTable {
                        relation: &relation,
                        columns: &columns,
                        only,
                        table_oid,
                    };
                    let (node, sorted) = self.hierarchy_scan(&named, &search)?;
                    let rows = matching_rows(size, &borrowed);
                    return Ok(Planned {
                        node,
                        slots: own,
                        rows,
                        sorted,
                    });
                }
                let (scan, path) = self.table_scan(relation, &indexes, used, &search);
                let rows = if path.unique {
                    rows_of_unique_key(size, &borrowed)
                } else {
                    matching_rows(size, &borrowed)
                };
                return Ok(Planned {
                    node: Node::Scan(Rc::new(scan)),
                    slots: own,
                    rows,
                    sorted: path.sorted,
                });
            }
            SourceKind::Subquery { mut query, .. } => {
                let on_columns = conditions
                    .iter()
                    .filter(|condition| !condition.reads.contains(source.marker))
                    .filter(|condition| !is_barrier || is_leakproof(&condition.expr, &own));
                for condition in on_columns {
                    push_down(&mut query, &condition.expr);
                }
                self.query(*query)?.node
            }
            SourceKind::Cte { id, name } => buffer(name, Buffer::Cte(id)),
            SourceKind::WorkTable { id, name } => buffer(name, Buffer::WorkTable(id)),
            SourceKind::Transition { name } => buffer(name, Buffer::Transition),
            SourceKind::Functions {
                mut functions,
                ordinality,
            } => {
                for function in &mut functions {
                    self.lower(&mut function.call)?;
                }
                let mut columns = columns.clone();
                let ordinality = if ordinality { columns.pop() } else { None };
                Node::FunctionScan(Rc::new(FunctionScan {
                    alias: source.name,
                    functions,
                    columns,
                    ordinality,
                }))
            }
        };
        let marker = self
            .used
            .contains(source.marker)
            .then(|| (source.marker, Expr::constant(0i64.into(), Type::INT8)));
        let planned = Planned {
            node,
            slots: own,
            rows: matching_rows(size, &borrowed),
            sorted: false,
        };
        Ok(planned
            .computing(Vec::from_iter(marker))
            .filtered(exprs_of(conditions)))
    }

    /// Reads one stored table, through the best of `indexes` if any fits.
    pub(super) fn table_scan(
        &self,
        relation: Arc<Relation>,
        indexes: &[IndexKeys],
        columns: Vec<(usize, Slot)>,
        search: &TableSearch,
    ) -> (Scan, Found) {
        let conditions: Vec<&Conjunct> = search.conditions.iter().collect();
        let path = self.best_path(indexes, search.own, &conditions, search.wanted);
        let found = Found {
            unique: path.as_ref().is_some_and(|path| path.unique),
            sorted: path
                .as_ref()
                .is_some_and(|path| path.gives(search.wanted.order)),
        };
        let scan = Scan {
            relation,
            alias: search.alias.to_owned(),
            access: path.map_or(Access::Table, |path| path.access),
            columns,
            row_id: search.row_id,
            table_oid: search.system.table_oid,
            xmin: search.system.xmin,
            filter: Expr::all(exprs_of(search.conditions.to_vec())),
            purpose: search.purpose,
        };
        (scan, found)
    }

    /// Finding `xmin` takes a lookup, so that is done only if something reads it.
    pub(super) fn used_system(&self, system: SystemSlots) -> SystemSlots {
        SystemSlots {
            xmin: system.xmin.filter(|slot| self.used.contains(*slot)),
            ..system
        }
    }

    pub(super) fn used_columns(&self, source: &Source) -> Vec<(usize, Slot)> {
        source
            .columns
            .iter()
            .map(|column| column.slot)
            .enumerate()
            .filter(|(_, slot)| self.used.contains(*slot))
            .collect()
    }

    /// A column by which a system relation can find its rows, and the value to look for.
    fn lookup(
        &self,
        relation: &Relation,
        source: &Source,
        conditions: &[&Conjunct],
    ) -> Option<(usize, Expr)> {
        let RelationKind::System { lookups } = &relation.kind else {
            return None;
        };
        let own = source.slots().collect();
        lookups.iter().find_map(|&position| {
            let key = Expr::column(source.columns[position].slot, relation.columns[position].ty);
            let mut usable = conditions.iter().filter(|condition| !condition.volatile);
            Some((
                position,
                usable.find_map(|condition| self.demanded_value(&key, &own, &condition.expr))?,
            ))
        })
    }
}
