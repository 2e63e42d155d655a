//! From version 17, partitions share their table's identity columns. A partition's column then has the very default of
//! its table's, whose sequence belongs to the topmost table.

use lockpoint_planner::ast::ColumnChange;
use lockpoint_planner::catalog::{Column, ColumnDefault, Relation};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, PostgresVersion, Result, bail};

use crate::ddl::Editor;

fn sequence_of(column: &Column) -> Option<Oid> {
    match column.default {
        Some(ColumnDefault::Identity { sequence, .. }) => Some(sequence),
        _ => None,
    }
}

impl Editor<'_> {
    pub fn shares_identities(&self, table: &Relation) -> bool {
        table.is_partitioned() && self.version() >= PostgresVersion::V17
    }

    /// An identity is changed for a whole hierarchy, or not at all.
    pub(super) fn check_identity_change(
        &self,
        table: &Relation,
        name: &str,
        spares_heirs: bool,
    ) -> Result<()> {
        let is_shared = (table
            .column_position(name)
            .and_then(|it| sequence_of(&table.columns[it])))
        .and_then(|sequence| self.catalog().relation(sequence)?.as_sequence()?.owned_by)
        .is_some_and(|(owner, _)| owner != table.oid);
        if is_shared || (table.partition_of().is_some() && self.version() >= PostgresVersion::V17) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot change the identity of a column of a partition"
            );
        }
        if spares_heirs && self.shares_identities(table) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot change the identity of a column of only the partitioned table"
            );
        }
        Ok(())
    }

    pub(super) fn check_has_no_identity(
        &self,
        parent: &Relation,
        partition: &Relation,
    ) -> Result<()> {
        let own = partition
            .live_columns()
            .find(|(_, column)| sequence_of(column).is_some());
        if let Some((_, column)) = own.filter(|_| self.shares_identities(parent)) {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "table \"{}\" being attached contains an identity column \"{}\"",
                partition.name,
                column.name
            );
        }
        Ok(())
    }

    /// For a table that has just become a partition.
    pub(super) fn share_identities(&self, parent: &Relation, partition: Oid) -> Result<()> {
        for (_, column) in parent.live_columns() {
            if sequence_of(column).is_some() {
                self.give_identity(parent, column, partition)?;
            }
        }
        Ok(())
    }

    /// For a table that has just been detached.
    pub(super) fn unshare_identities(&self, parent: &Relation, partition: Oid) -> Result<()> {
        for (_, column) in parent.live_columns() {
            self.replace_shared_identity(column, partition, None)?;
        }
        Ok(())
    }

    /// Carries a change down to the partitions of a table, which was `before`.
    pub(super) fn pass_identity_down(
        &self,
        before: &Relation,
        name: &str,
        change: &ColumnChange,
    ) -> Result<()> {
        let Some(position) = before.column_position(name) else {
            return Ok(());
        };
        let table = self.relation(before.oid)?;
        let column = &table.columns[position];
        for heir in self.lock_heirs(table.oid, TableMode::AccessExclusive)? {
            if let ColumnChange::AddIdentity(_) = change {
                self.give_identity(&table, column, heir.oid)?;
            } else {
                self.replace_shared_identity(
                    &before.columns[position],
                    heir.oid,
                    column.default.as_ref(),
                )?;
            }
        }
        Ok(())
    }

    fn give_identity(&self, parent: &Relation, given: &Column, partition: Oid) -> Result<()> {
        if !self.shares_identities(parent) {
            return Ok(());
        }
        self.edit_column_from(partition, &given.name, |own| {
            if own.is_some() {
                return Err(Error::unsupported(
                    "a partition's own default for an identity column",
                ));
            }
            Ok(given.default.clone())
        })
    }

    /// Where the identity of `shared` is, from `partition` down, puts `default`. It may date from under another version.
    fn replace_shared_identity(
        &self,
        shared: &Column,
        partition: Oid,
        default: Option<&ColumnDefault>,
    ) -> Result<()> {
        if sequence_of(shared).is_none() {
            return Ok(());
        }
        self.edit_column_from(partition, &shared.name, |own| {
            Ok(if own == shared.default.as_ref() {
                default
            } else {
                own
            }
            .cloned())
        })
    }

    /// Changes the default of a column in a table and in all its descendants.
    fn edit_column_from(
        &self,
        table: Oid,
        name: &str,
        change: impl Fn(Option<&ColumnDefault>) -> Result<Option<ColumnDefault>>,
    ) -> Result<()> {
        let descendants = self.lock_descendants(table, TableMode::AccessExclusive)?;
        for member in descendants.iter().map(|it| it.oid).chain([table]) {
            self.edit(member, |member: &mut Relation| {
                if let Some(position) = member.column_position(name) {
                    let default = &mut member.columns[position].default;
                    *default = change(default.as_ref())?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
