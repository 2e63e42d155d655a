//! Reading a table's stored rows.

use lockpoint_planner::catalog::Relation;
use lockpoint_planner::tree::Slot;
use lockpoint_txn::{Direction, KeyRange, RowId, Scan, TreeId, View};
use lockpoint_types::{Result, Value, row};

use crate::context::Context;
use crate::instance::tree_of;
use crate::lock_text::OrSql;

/// How to read a table's stored rows.
pub(crate) struct Layout {
    pub tree: TreeId,
    /// For each position, the value in rows written before the column was added.
    missing: Vec<Value>,
}

impl Layout {
    pub fn of(relation: &Relation) -> Result<Layout> {
        let decode = |encoded: &[u8]| Ok(row::decode(encoded)?.pop().unwrap_or_default());
        let missing = relation
            .columns
            .iter()
            .map(|column| column.missing.as_deref().map_or(Ok(Value::Null), decode));
        Ok(Layout {
            tree: tree_of(relation),
            missing: missing.collect::<Result<_>>()?,
        })
    }

    pub fn decode(&self, stored: &[u8], values: &mut Vec<Value>) -> Result<()> {
        values.clear();
        values.reserve(self.missing.len());
        let mut reader = row::Reader::new(stored)?;
        while let Some(value) = reader.read()? {
            values.push(value);
        }
        values.extend(self.missing.iter().skip(values.len()).cloned());
        Ok(())
    }

    /// Decodes only the listed positions, which ascend, each into its slot.
    #[inline]
    pub fn decode_into(
        &self,
        stored: &[u8],
        columns: &[(usize, Slot)],
        slots: &mut [Value],
    ) -> Result<()> {
        let mut reader = row::Reader::new(stored)?;
        let mut next = 0;
        for &(position, slot) in columns {
            for _ in 0..(position - next).min(reader.remaining()) {
                reader.skip()?;
            }
            next = position + 1;
            if !reader.read_into(&mut slots[slot.index()])? {
                slots[slot.index()].assign(&self.missing[position]);
            }
        }
        Ok(())
    }

    /// Decodes the listed positions, in any order, of the row that `places` has been started on.
    #[inline(always)]
    pub fn decode_at(
        &self,
        stored: &[u8],
        places: &mut row::Places,
        columns: &[(usize, Slot)],
        slots: &mut [Value],
    ) -> Result<()> {
        for &(position, slot) in columns {
            let place = &mut slots[slot.index()];
            if !places.read_into(stored, position, place)? {
                place.assign(&self.missing[position]);
            }
        }
        Ok(())
    }

    /// The row as `view` shows it, if it does.
    pub fn read(&self, cx: &Context, view: &View, id: RowId) -> Result<Option<Vec<Value>>> {
        let mut stored = Vec::new();
        let mut row = Vec::new();
        if !cx
            .transaction()
            .get(view, self.tree, &id.key(), &mut stored)
            .or_sql()?
        {
            return Ok(None);
        }
        self.decode(&stored, &mut row)?;
        Ok(Some(row))
    }

    /// The column `xmin` of the row as `view` shows it.
    pub fn xmin(&self, cx: &Context, view: &View, id: RowId) -> Result<Value> {
        let author = cx.transaction().author_of(view, self.tree, &id.key());
        author.map(super::xmin_of).or_sql()
    }

    /// Visits each row that `view` shows. It takes no lock.
    pub fn scan(
        &self,
        cx: &Context,
        view: View,
        visit: impl FnMut(RowId, &[Value]) -> Result<()>,
    ) -> Result<()> {
        self.scan_columns(cx, view, |_| true, visit)
    }

    /// As [`Layout::scan`], but the positions that are not wanted hold nulls.
    pub fn scan_columns(
        &self,
        cx: &Context,
        view: View,
        is_wanted: impl Fn(usize) -> bool,
        mut visit: impl FnMut(RowId, &[Value]) -> Result<()>,
    ) -> Result<()> {
        let transaction = cx.transaction();
        let mut row = vec![Value::Null; self.missing.len()];
        let columns: Vec<_> = (0..row.len())
            .filter(|&it| is_wanted(it))
            .map(|it| (it, Slot(it as u32)))
            .collect();
        let mut rows = Scan::new(view, self.tree, KeyRange::default(), Direction::Forward);
        while rows.advance(&transaction).or_sql()? {
            cx.check_interrupts()?;
            self.decode_into(rows.value(), &columns, &mut row)?;
            visit(RowId::from_suffix(rows.key()), &row)?;
        }
        Ok(())
    }
}
