//! The ids of the rows that searches of indexes find, in ascending order and each once.
//!
//! The entries of one key are in that order already, so they are read as they are needed, and an intersection leaps over
//! what its other members lack. The entries of an interval are gathered and sorted first.

use lockpoint_txn::{Direction, KeyRange, RowId, Scan, Transaction, TreeId, View};
use lockpoint_types::Result;
use lockpoint_types::terms::{TermInterval, TermQuery};

use crate::context::Context;
use crate::lock_text::{AFTER, OrSql};

/// A search that would gather more ids is given up, and the whole table is read instead. That bounds its memory.
const GATHERED_IDS_MAX: usize = 4 << 20;
/// A union of more members is gathered, since each step of a merge asks them all.
const MERGED_MEMBERS_MAX: usize = 8;

pub(crate) enum Postings {
    Key(Box<KeyPostings>),
    Listed { ids: Vec<RowId>, passed: usize },
    Union(Vec<Postings>),
    Intersection(Vec<Postings>),
}

pub(crate) struct KeyPostings {
    entries: Scan,
    /// The key, and the id that was sought last.
    sought: Vec<u8>,
    place: Place,
}

#[derive(Clone, Copy)]
enum Place {
    Start,
    At(RowId),
    End,
}

impl Postings {
    pub fn listed(mut ids: Vec<RowId>) -> Postings {
        ids.sort_unstable();
        ids.dedup();
        Postings::Listed { ids, passed: 0 }
    }

    /// None stands for all rows, here and in the members of a union or an intersection. It takes no lock.
    pub fn open(
        cx: &Context,
        view: &View,
        tree: TreeId,
        query: &TermQuery,
    ) -> Result<Option<Postings>> {
        let open = |part| Postings::open(cx, view, tree, part);
        match query {
            TermQuery::Everything => Ok(None),
            TermQuery::Term(key) => {
                let range = KeyRange {
                    start: key.clone(),
                    end: Some([key, &[AFTER][..]].concat()),
                };
                Ok(Some(Postings::Key(Box::new(KeyPostings {
                    entries: Scan::new(view.clone(), tree, range, Direction::Forward),
                    sought: [key, &[0; RowId::BYTES][..]].concat(),
                    place: Place::Start,
                }))))
            }
            TermQuery::Between {
                intervals,
                least_tail,
            } => gather_intervals(cx, view, tree, intervals, least_tail),
            TermQuery::All(parts) => Postings::intersection(parts.iter().map(open)),
            TermQuery::AtLeast { count: 1, parts } => Postings::union(cx, parts.iter().map(open)),
            TermQuery::AtLeast { count, parts } => gather(cx, parts.iter().map(open), *count),
        }
    }

    pub fn union(
        cx: &Context,
        members: impl ExactSizeIterator<Item = Result<Option<Postings>>>,
    ) -> Result<Option<Postings>> {
        if members.len() > MERGED_MEMBERS_MAX {
            return gather(cx, members, 1);
        }
        Ok(members.collect::<Result<Option<_>>>()?.map(Postings::Union))
    }

    pub fn intersection(
        members: impl Iterator<Item = Result<Option<Postings>>>,
    ) -> Result<Option<Postings>> {
        let members: Vec<_> = members
            .filter_map(Result::transpose)
            .collect::<Result<_>>()?;
        Ok((!members.is_empty()).then_some(Postings::Intersection(members)))
    }

    /// The least id that is not less than `least`, which never falls from one call to the next.
    pub fn seek(
        &mut self,
        cx: &Context,
        transaction: &Transaction,
        least: RowId,
    ) -> Result<Option<RowId>> {
        match self {
            Postings::Key(key) => key.seek(transaction, least),
            Postings::Listed { ids, passed } => {
                *passed += ids[*passed..].iter().take_while(|id| **id < least).count();
                Ok(ids.get(*passed).copied())
            }
            Postings::Union(members) => {
                let mut first = None;
                for member in members {
                    first = first
                        .into_iter()
                        .chain(member.seek(cx, transaction, least)?)
                        .min();
                }
                Ok(first)
            }
            Postings::Intersection(members) => leapfrog(cx, transaction, members, least),
        }
    }

    /// Adds its ids to `ids`, until those are `limit` in number.
    pub fn drain_into(mut self, cx: &Context, ids: &mut Vec<RowId>, limit: usize) -> Result<()> {
        let transaction = cx.transaction();
        let mut least = RowId(0);
        while ids.len() < limit
            && let Some(id) = self.seek(cx, &transaction, least)?
        {
            cx.check_interrupts()?;
            ids.push(id);
            least = RowId(id.0 + 1);
        }
        Ok(())
    }
}

impl KeyPostings {
    fn seek(&mut self, transaction: &Transaction, least: RowId) -> Result<Option<RowId>> {
        let is_found = match self.place {
            Place::End => return Ok(None),
            Place::At(id) if id >= least => return Ok(Some(id)),
            Place::At(id) if id.0 + 1 == least.0 => self.entries.advance(transaction),
            Place::Start | Place::At(_) => {
                let key_bytes = self.sought.len() - RowId::BYTES;
                self.sought[key_bytes..].copy_from_slice(&least.key());
                self.entries.advance_to(transaction, &self.sought)
            }
        };
        let found = is_found
            .or_sql()?
            .then(|| RowId::from_suffix(self.entries.key()));
        self.place = found.map_or(Place::End, Place::At);
        Ok(found)
    }
}

/// Each member in turn leaps to where the last one landed, until all agree. So the rarest one bounds the work.
fn leapfrog(
    cx: &Context,
    transaction: &Transaction,
    members: &mut [Postings],
    mut least: RowId,
) -> Result<Option<RowId>> {
    let mut agreeing = 0;
    let mut turn = 0;
    while agreeing < members.len() {
        cx.check_interrupts()?;
        let Some(id) = members[turn].seek(cx, transaction, least)? else {
            return Ok(None);
        };
        agreeing = if id == least { agreeing + 1 } else { 1 };
        least = id;
        turn = (turn + 1) % members.len();
    }
    Ok(Some(least))
}

/// The ids that at least `count` of the members have.
fn gather(
    cx: &Context,
    members: impl Iterator<Item = Result<Option<Postings>>>,
    count: usize,
) -> Result<Option<Postings>> {
    let mut ids = Vec::new();
    for member in members {
        cx.check_interrupts()?;
        let Some(member) = member? else {
            return Ok(None);
        };
        member.drain_into(cx, &mut ids, GATHERED_IDS_MAX)?;
        if ids.len() == GATHERED_IDS_MAX {
            return Ok(None);
        }
    }
    // It consists of ascending runs, which this sort merges.
    ids.sort();
    let frequent = ids.chunk_by(RowId::eq).filter(|run| run.len() >= count);
    Ok(Some(Postings::Listed {
        ids: frequent.map(|run| run[0]).collect(),
        passed: 0,
    }))
}

fn gather_intervals(
    cx: &Context,
    view: &View,
    tree: TreeId,
    intervals: &[TermInterval],
    least_tail: &[u8],
) -> Result<Option<Postings>> {
    let transaction = cx.transaction();
    let mut ids = Vec::new();
    // One scan passes over empty intervals for nothing, but a protocol that watches reads would mark what lies between.
    let group_size = if view.is_watched() {
        1
    } else {
        intervals.len().max(1)
    };
    for group in intervals.chunks(group_size) {
        let range = KeyRange {
            start: group[0].start.clone(),
            end: group.last().map(|last| last.end.clone()),
        };
        let mut entries = Scan::new(view.clone(), tree, range, Direction::Forward);
        let mut has_entry = entries.advance(&transaction).or_sql()?;
        for TermInterval { start, end } in group {
            if has_entry && entries.key() < &start[..] {
                has_entry = entries.advance_to(&transaction, start).or_sql()?;
            }
            while has_entry && entries.key() < &end[..] {
                cx.check_interrupts()?;
                let entry = entries.key();
                let term = &entry[..entry.len() - RowId::BYTES];
                if &term[term.len().saturating_sub(least_tail.len())..] >= least_tail {
                    ids.push(RowId::from_suffix(entry));
                }
                if ids.len() == GATHERED_IDS_MAX {
                    return Ok(None);
                }
                has_entry = entries.advance(&transaction).or_sql()?;
            }
        }
    }
    Ok(Some(Postings::listed(ids)))
}
