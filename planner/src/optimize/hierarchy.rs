//! Reading a table with its descendants.
//!
//! Each member gets a scan and an access path of its own, into the slots of the table that the statement names. So
//! nothing above knows of members, but by `tableoid`. A partition that constants rule out is not planned, nor locked.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_types::{Array, Error, Result, Value};

use super::cost::Wanted;
use super::scan::TableSearch;
use super::set_operation::{in_turn, merged};
use super::{Planned, Planner};
use crate::bind;
use crate::catalog::{Persistence, Relation};
use crate::partition::PartitionMap;
use crate::plan::{HierarchyScan, MergeAppend, Node, Pruning, RelationUse};
use crate::tree::{ChildMut, Expr, ExprKind, ScanPurpose, Slot};

/// The table that a statement names.
pub(super) struct NamedTable<'a> {
    pub relation: &'a Arc<Relation>,
    /// A slot for each position.
    pub columns: &'a [Slot],
    pub only: bool,
    pub table_oid: Slot,
}

impl Planner<'_> {
    pub(super) fn hierarchy_scan(
        &mut self,
        named: &NamedTable,
        search: &TableSearch,
    ) -> Result<Planned> {
        let root = named.relation;
        if !root.is_partitioned() {
            let is_reachable = |heir: &&Arc<Relation>| {
                heir.persistence != Persistence::Temporary
                    || Some(heir.schema) == self.cx.temp_schema
            };
            let heirs = self
                .cx
                .catalog
                .descendants(root.oid)
                .into_iter()
                .filter(is_reachable);
            let members: Vec<_> = [root].into_iter().chain(heirs).collect();
            return self.append(root, &members, None, named, search);
        }
        if named.only {
            return self.append(root, &[], None, named, search);
        }
        self.partitions(root, named, search)
    }

    fn partitions(
        &mut self,
        table: &Arc<Relation>,
        named: &NamedTable,
        search: &TableSearch,
    ) -> Result<Planned> {
        let partitions = PartitionMap::of(self.cx, table)?;
        let slots = self.slots_of(table, named);
        let mut keys = partitions.keys.clone();
        for key in &mut keys {
            move_to_slots(key, &slots);
        }
        let stable = search
            .conditions
            .iter()
            .filter(|condition| !condition.volatile);
        let stable: Vec<&Expr> = stable.map(|condition| &condition.expr).collect();
        let conditions = self.key_conditions(&keys, search.own, &stable);
        let mut has_unknown = false;
        let kept = partitions.prune(&conditions, self.cx.env, &mut |expr| {
            let value = constant_value(expr)?;
            has_unknown |= value.is_none();
            Ok(value)
        })?;
        let catalog = self.cx.catalog;
        let members: Vec<_> = (partitions.partitions().into_iter())
            .filter(|oid| kept.as_ref().is_none_or(|kept| kept.contains(oid)))
            .filter_map(|oid| catalog.relation(oid))
            .collect();
        let pruning = has_unknown.then_some(Pruning {
            partitions,
            conditions,
        });
        self.append(table, &members, pruning, named, search)
    }

    fn append(
        &mut self,
        root: &Arc<Relation>,
        members: &[&Arc<Relation>],
        pruning: Option<Pruning>,
        named: &NamedTable,
        search: &TableSearch,
    ) -> Result<Planned> {
        lockpoint_types::stack::check()?;
        // Partitions share their indexes, so if one gives an order cheaply then all do.
        let may_merge = root.is_partitioned()
            && pruning.is_none()
            && search.purpose == ScanPurpose::Read
            && search.wanted.limit.is_some()
            && !search.wanted.order.is_empty();
        let wanted = if members.len() == 1 || may_merge {
            search.wanted
        } else {
            Wanted::default()
        };
        let search = &TableSearch { wanted, ..*search };
        let mut scans = Vec::new();
        for &member in members {
            self.cx.env.check_interrupts()?;
            if member.oid != named.relation.oid {
                self.relations.push((member.oid, use_for(search.purpose)));
            }
            scans.push(if member.is_partitioned() {
                self.partitions(member, named, search)?
            } else {
                self.member_scan(member, named, search)?
            });
        }
        let sorted = scans.iter().map(|scan| scan.sorted).min().unwrap_or(0);
        let estimates: Vec<_> = scans.iter().map(|scan| scan.estimate).collect();
        let nodes = scans.into_iter().map(|scan| scan.node);
        let (node, estimate) = if sorted > 0 && members.len() > 1 {
            let merge = MergeAppend {
                inputs: nodes.collect(),
                keys: wanted.order[..sorted].to_vec(),
                saved: search.own.intersection(&self.used).iter().collect(),
            };
            (Node::MergeAppend(Rc::new(merge)), merged(&estimates))
        } else {
            let scan = HierarchyScan {
                root: Arc::clone(root),
                members: members.iter().map(|it| it.oid).zip(nodes).collect(),
                pruning,
                row_id: search.row_id,
                table_oid: named.table_oid,
            };
            (Node::HierarchyScan(Rc::new(scan)), in_turn(&estimates))
        };
        Ok(Planned {
            sorted,
            ..self.planned(node, search.own.clone(), estimate)
        })
    }

    fn member_scan(
        &mut self,
        member: &Arc<Relation>,
        named: &NamedTable,
        search: &TableSearch,
    ) -> Result<Planned> {
        let slots = self.slots_of(member, named);
        let mut indexes = bind::table_indexes(self.cx, member)?;
        for index in &mut indexes {
            for expr in index.keys.iter_mut().chain(&mut index.predicate) {
                move_to_slots(expr, &slots);
            }
        }
        let is_read =
            |(_, slot): &(usize, Slot)| search.own.contains(*slot) && self.used.contains(*slot);
        let columns = slots.into_iter().enumerate().filter(is_read).collect();
        Ok(self.table_scan(Arc::clone(member), &indexes, columns, search))
    }

    /// A slot for each position of a member. A column that the named table lacks gets one that nothing fills or reads.
    fn slots_of(&mut self, member: &Relation, named: &NamedTable) -> Vec<Slot> {
        (0..member.columns.len())
            .map(
                |position| match named.relation.position_of(member, position) {
                    Some(position) => named.columns[position],
                    None => self.new_slot(),
                },
            )
            .collect()
    }
}

fn use_for(purpose: ScanPurpose) -> RelationUse {
    match purpose {
        ScanPurpose::Read => RelationUse::Read,
        ScanPurpose::Lock(_) => RelationUse::LockRows,
        ScanPurpose::Update { .. } | ScanPurpose::Delete => RelationUse::Write,
    }
}

/// Makes an expression over slots `0..n` read `slots` instead.
fn move_to_slots(expr: &mut Expr, slots: &[Slot]) {
    ChildMut::Expr(expr).rewrite(&mut |part| {
        let Some(position) = part.as_column() else {
            return false;
        };
        part.kind = ExprKind::Column(slots[position.index()]);
        true
    });
}

/// Of a constant, or of the array that an `OR` of equalities with constants has become.
fn constant_value(expr: &Expr) -> Result<Option<Value>, Error> {
    let ExprKind::Array {
        element,
        items,
        nested: false,
    } = &expr.kind
    else {
        return Ok(expr.as_const().cloned());
    };
    let values: Option<Vec<_>> = items.iter().map(|item| item.as_const().cloned()).collect();
    values
        .map(|values| Ok(Array::list(*element, values)?.into()))
        .transpose()
}
