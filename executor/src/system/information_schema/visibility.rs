//! The standard's views show a role only what it owns or holds a privilege on, where privileges are enforced.

use lockpoint_planner::catalog::{Extent, Object, Privilege};
use lockpoint_types::Oid;

use crate::system::reader::Reader;

impl Reader<'_> {
    pub(super) fn owns(&self, oid: Oid) -> bool {
        let owner = self.catalog.object(oid).map(|object| object.owner);
        self.limited_rights
            .as_ref()
            .is_none_or(|rights| owner.is_some_and(|owner| rights.includes(owner)))
    }

    /// Whether the role owns the object, or holds any privilege on it or on a column of it.
    pub(super) fn sees(&self, object: &Object) -> bool {
        self.sees_by(object.oid(), |_| true, &Extent::ANY_COLUMN)
    }

    pub(super) fn sees_column(&self, table: Oid, position: usize) -> bool {
        self.sees_by(
            table,
            |privilege| Privilege::ON_COLUMNS.contains(&privilege),
            &Extent::Columns(vec![position]),
        )
    }

    /// A table's constraints and triggers are no concern of a role that only reads it.
    pub(super) fn sees_rules_of(&self, table: Oid) -> bool {
        self.sees_by(
            table,
            |privilege| privilege != Privilege::Select,
            &Extent::ANY_COLUMN,
        )
    }

    fn sees_by(&self, oid: Oid, counts: impl Fn(Privilege) -> bool, extent: &Extent) -> bool {
        let Some(rights) = &self.limited_rights else {
            return true;
        };
        self.catalog.object(oid).is_some_and(|object| {
            let privileges = object
                .grant_class()
                .map_or(&[][..], |class| class.privileges());
            rights.includes(object.owner)
                || privileges
                    .iter()
                    .any(|&it| counts(it) && rights.may(it, object, extent))
        })
    }
}
