//! Preparing for a row that has changed by the time it is locked.
//!
//! A [`Recheck`] is a block's joins with the searching left out: its conditions, its outer joins and what its
//! subqueries compute, over the one row that each source has given.

use std::sync::Arc;

use super::Planner;
use super::block::{Block, Conjunct, Item, Member, exprs_of};
use crate::plan::{JoinType, LockedTable, Recheck, RecheckStep};
use crate::tree::{ScanPurpose, Slot, SourceKind};

impl Planner<'_> {
    /// This must precede the planning of the block's joins, which have to pass on the slots that it reads.
    pub(super) fn recheck(&mut self, block: &Block) -> Recheck {
        let mut steps = Vec::new();
        self.add_block_steps(block, Side::Required, &mut steps);
        let slots = block.slots().intersection(&self.used);
        self.rechecked.add_all(&slots);
        Recheck {
            steps,
            slots: slots.iter().collect(),
        }
    }

    fn add_block_steps(&mut self, block: &Block, side: Side, steps: &mut Vec<RecheckStep>) {
        for member in &block.members {
            match member.join {
                JoinType::Inner | JoinType::Semi | JoinType::Full => {
                    self.add_member_steps(member, side, steps);
                }
                JoinType::Left => {
                    let mut own = Vec::new();
                    self.add_member_steps(member, Side::Nullable, &mut own);
                    steps.push(RecheckStep::Optional(Recheck {
                        steps: own,
                        slots: member.slots.intersection(&self.used).iter().collect(),
                    }));
                }
                // It found no row, and none is looked for again.
                JoinType::Anti => {}
                // A block has no such members.
                JoinType::Right | JoinType::RightSemi | JoinType::RightAnti => {}
            }
        }
        steps.extend(required(&block.conjuncts));
    }

    fn add_member_steps(&mut self, member: &Member, side: Side, steps: &mut Vec<RecheckStep>) {
        match &member.item {
            Item::Block(block) => self.add_block_steps(block, side, steps),
            Item::Projection(block, values) => {
                self.add_block_steps(block, side, steps);
                for (slot, value) in values {
                    steps.push(RecheckStep::Compute(*slot, value.clone()));
                }
            }
            Item::Source(_) | Item::FullJoin(..) if side == Side::Nullable => {
                let mut markers = Vec::new();
                add_markers(&member.item, &mut markers);
                if !markers.is_empty() {
                    self.used.extend(markers.iter().copied());
                    steps.push(RecheckStep::Present(markers));
                }
            }
            // The target of a `MERGE`, whose row must still be one that its views and policies show.
            Item::FullJoin(_, target, _) if is_written(target) => {
                steps.extend(required(&target.conjuncts));
            }
            Item::Source(_) | Item::FullJoin(..) | Item::Query(_) => {}
        }
        steps.extend(required(&member.on));
    }

    /// The tables of a block that `FOR UPDATE` and its kin lock. None is on the nullable side of a join.
    pub(super) fn locked_tables(&mut self, block: &Block) -> Vec<LockedTable> {
        let mut tables = Vec::new();
        for member in &block.members {
            match &member.item {
                Item::Projection(inner, _) => tables.extend(self.locked_tables(inner)),
                Item::Source(source) => {
                    if let SourceKind::Relation {
                        relation,
                        purpose: ScanPurpose::Lock(lock),
                        ..
                    } = &source.kind
                    {
                        self.used.insert(source.marker);
                        self.used.extend(source.system().table_oid);
                        tables.push(LockedTable {
                            relation: Arc::clone(relation),
                            columns: self.used_columns(source),
                            row_id: source.marker,
                            system: self.used_system(source.system()),
                            lock: *lock,
                        });
                    }
                }
                Item::Block(_) | Item::FullJoin(..) | Item::Query(_) => {}
            }
        }
        tables
    }
}

/// Whether an outer join may have put nulls in the place of a source's row.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Required,
    Nullable,
}

fn is_written(block: &Block) -> bool {
    block.members.iter().any(|member| match &member.item {
        Item::Source(source) => matches!(
            source.kind,
            SourceKind::Relation {
                purpose: ScanPurpose::Update { .. },
                ..
            }
        ),
        _ => false,
    })
}

fn required(conjuncts: &[Conjunct]) -> impl Iterator<Item = RecheckStep> {
    exprs_of(conjuncts.to_vec())
        .into_iter()
        .map(RecheckStep::Require)
}

fn add_markers(item: &Item, markers: &mut Vec<Slot>) {
    let blocks = match item {
        Item::Source(source) => return markers.push(source.marker),
        Item::Query(_) => return,
        Item::Block(block) | Item::Projection(block, _) => vec![block],
        Item::FullJoin(left, right, _) => vec![left, right],
    };
    for member in blocks.into_iter().flat_map(|block| &block.members) {
        add_markers(&member.item, markers);
    }
}
