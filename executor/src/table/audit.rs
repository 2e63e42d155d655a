//! Comparing an index with its table. It is right if it has the entries of every row, and no more entries than that.

use lockpoint_txn::{Direction, KeyRange, RowId, Scan, View};
use lockpoint_types::{Result, Value};

use super::TableIndex;
use crate::context::Context;
use crate::lock_text::OrSql;

pub(crate) struct IndexAudit<'a> {
    pub index: &'a TableIndex,
    found: u64,
    missing: u64,
}

impl<'a> IndexAudit<'a> {
    pub fn new(index: &'a TableIndex) -> Self {
        IndexAudit {
            index,
            found: 0,
            missing: 0,
        }
    }

    pub fn add_row(&mut self, cx: &Context, view: &View, id: RowId, row: &[Value]) -> Result<()> {
        let mut is_listed = true;
        for key in self.index.entry_keys(cx, row)? {
            let entry = key.into_entry(id);
            let is_found = cx
                .transaction()
                .get(view, self.index.tree, &entry, &mut Vec::new())
                .or_sql()?;
            self.found += u64::from(is_found);
            is_listed &= is_found;
        }
        self.missing += u64::from(!is_listed);
        Ok(())
    }

    /// What is wrong, once every row has been added.
    pub fn finish(&self, cx: &Context, view: &View) -> Result<Option<String>> {
        let transaction = cx.transaction();
        let mut entries = Scan::new(
            view.clone(),
            self.index.tree,
            KeyRange::default(),
            Direction::Forward,
        );
        let mut count: u64 = 0;
        while entries.advance(&transaction).or_sql()? {
            count += 1;
        }
        let missing = self.missing;
        let spare = count.saturating_sub(self.found);
        if missing == 0 && spare == 0 {
            return Ok(None);
        }
        Ok(Some(format!(
            "it lacks {missing} of the table's rows, and has {spare} entries that match none"
        )))
    }
}
