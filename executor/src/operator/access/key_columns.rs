//! Reading a row's columns from its entry in a B+tree.

use lockpoint_planner::tree::Slot;
use lockpoint_types::{Error, Result, Type, TypeCatalog, Value, error, key};

use crate::context::Context;
use crate::table::TableIndex;

/// The leading keys of an index, up to the last that a scan needs.
pub(super) struct KeyColumns(Vec<KeyColumn>);

struct KeyColumn {
    ty: Type,
    order: key::Order,
    slot: Option<Slot>,
}

impl KeyColumns {
    /// None unless all the wanted positions of the table can be decoded from the index.
    pub fn of(cx: &Context, index: &TableIndex, wanted: &[(usize, Slot)]) -> Option<KeyColumns> {
        let catalog = cx.catalog();
        let mut columns: Vec<KeyColumn> = Vec::new();
        let mut found = 0;
        for (expr, declared) in index.keys.iter().zip(&index.definition.keys) {
            if found == wanted.len() {
                break;
            }
            let ty = catalog.base_type(expr.ty);
            if expr.is_collation_key() || !key::is_decodable(ty) {
                return None;
            }
            let position = expr.as_column().map(Slot::index);
            let slot = wanted
                .iter()
                .find(|it| Some(it.0) == position)
                .map(|it| it.1);
            let slot = slot.filter(|_| columns.iter().all(|earlier| earlier.slot != slot));
            found += usize::from(slot.is_some());
            columns.push(KeyColumn {
                ty,
                order: declared.order(),
                slot,
            });
        }
        (found == wanted.len()).then_some(KeyColumns(columns))
    }

    #[inline]
    pub fn decode_into(&self, mut entry: &[u8], slots: &mut [Value]) -> Result<()> {
        for column in &self.0 {
            let decode = |entry: &mut &[u8], target: &mut Value| {
                key::decode_into(entry, column.ty, column.order, target)
            };
            match column.slot {
                Some(slot) => decode(&mut entry, &mut slots[slot.index()]),
                None => decode(&mut entry, &mut Value::Null),
            }
            .ok_or_else(unreadable_key)?;
        }
        Ok(())
    }
}

#[cold]
fn unreadable_key() -> Error {
    error!(INDEX_CORRUPTED, "an index has a key that cannot be read")
        .hint("Rebuild it with REINDEX.")
}
