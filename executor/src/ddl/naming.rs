//! The names that PostgreSQL gives to indexes, constraints and sequences that are not given one. Migrations refer to
//! them, so they have to be the same.

use lockpoint_types::identifier::NAME_BYTES_MAX;
use lockpoint_types::{Oid, Result};

use super::Editor;

/// `table_columns_label`, with the longer of the first two parts cut until the whole fits.
fn compose(table: &str, columns: &str, label: &str) -> String {
    let room = NAME_BYTES_MAX - label.len() - 1 - usize::from(!columns.is_empty());
    let mut first = table.len();
    let mut second = columns.len();
    while first + second > room {
        *if first > second {
            &mut first
        } else {
            &mut second
        } -= 1;
    }
    let parts = [
        &table[..table.floor_char_boundary(first)],
        &columns[..columns.floor_char_boundary(second)],
        label,
    ];
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("_")
}

pub(super) fn first_free(
    table: &str,
    columns: &[&str],
    label: &str,
    mut is_free: impl FnMut(&str) -> Result<bool>,
) -> Result<String> {
    let columns = columns.join("_");
    let mut name = compose(table, &columns, label);
    let mut attempt = 0;
    while !is_free(&name)? {
        attempt += 1;
        name = compose(table, &columns, &format!("{label}{attempt}"));
    }
    Ok(name)
}

impl Editor<'_> {
    /// Chooses and claims a name. That of a constraint's index is also the constraint's.
    pub fn choose_relation_name(
        &self,
        schema: Oid,
        table: &str,
        columns: &[&str],
        label: &str,
        for_constraint: bool,
    ) -> Result<String> {
        first_free(table, columns, label, |name| {
            Ok(!(for_constraint && self.has_constraint(schema, name))
                && self.claim_relation_name(schema, name)?)
        })
    }

    pub fn choose_constraint_name(
        &self,
        schema: Oid,
        parent: &str,
        columns: &[&str],
        label: &str,
    ) -> Result<String> {
        first_free(parent, columns, label, |name| {
            Ok(!self.has_constraint(schema, name))
        })
    }

    pub fn has_constraint(&self, schema: Oid, name: &str) -> bool {
        let catalog = self.catalog();
        catalog.constraints_named(name).any(|constraint| {
            catalog
                .object(constraint.parent)
                .is_some_and(|parent| parent.schema() == schema)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::compose;

    #[test]
    fn long_parts_are_cut_evenly() {
        assert_eq!(compose("orders", "", "pkey"), "orders_pkey");
        assert_eq!(
            compose(&"t".repeat(60), "id", "seq"),
            format!("{}_id_seq", "t".repeat(56))
        );
        assert_eq!(
            compose(&"t".repeat(60), &"c".repeat(60), "fkey"),
            format!("{}_{}_fkey", "t".repeat(29), "c".repeat(28))
        );
    }
}
