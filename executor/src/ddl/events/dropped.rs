//! The rows of `pg_event_trigger_dropped_objects()`, which are made while the objects still have their names.

use std::collections::BTreeSet;

use lockpoint_planner::catalog::{ConstraintKind, DependentPart, Object};
use lockpoint_types::{Oid, Value};

use super::Stack;
use super::commands::Before;
use crate::ddl::Editor;
use crate::ddl::drop::Target;
use crate::runner::Runner;
use crate::system::{Identity, ObjectAddress};

pub(super) type Row = [Value; 12];

/// Why something is dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// The statement names it.
    Original,
    /// It needs something that is dropped.
    Normal,
    /// It is a part of something that is dropped.
    Automatic,
}

impl Editor<'_> {
    /// `named` are among `doomed`.
    pub fn note_dropped(&self, named: &[Target], doomed: &[Target]) {
        if !self.is_followed() {
            return;
        }
        let catalog = self.catalog();
        let all = BTreeSet::from_iter(doomed.iter().copied());
        let cause_of = |object: &Object, part| {
            let mut needs = object
                .dependencies
                .iter()
                .filter(|it| it.part == part && !it.automatic);
            let is_check = object.as_constraint().is_some_and(|it| {
                matches!(it.kind, ConstraintKind::Check(_)) && !it.columns.is_empty()
            });
            if is_check || needs.any(|it| all.contains(&Target::Object(it.on.oid))) {
                Cause::Normal
            } else {
                Cause::Automatic
            }
        };
        for &target in doomed {
            let Some(object) = catalog.object(target.oid()) else {
                continue;
            };
            let (address, part) = match target {
                Target::Object(_) => (ObjectAddress::of(object, None), DependentPart::Whole),
                Target::Column(_, position) => (
                    ObjectAddress::of(object, Some(position)),
                    DependentPart::Column(position),
                ),
                // It is listed with its table.
                Target::Default(oid, _) if all.contains(&Target::Object(oid)) => continue,
                Target::Default(oid, position) => (
                    ObjectAddress::of_default(oid, position),
                    DependentPart::Default(position),
                ),
            };
            self.list_dropped(
                address,
                if named.contains(&target) {
                    Cause::Original
                } else {
                    cause_of(object, part)
                },
            );
            if part == DependentPart::Whole {
                for address in ObjectAddress::inner_parts(object) {
                    self.list_dropped(
                        address,
                        if address.is_rule() {
                            Cause::Normal
                        } else {
                            Cause::Automatic
                        },
                    );
                }
            }
            for position in ObjectAddress::columns_with_defaults(object) {
                if part == DependentPart::Whole || part == DependentPart::Column(position) {
                    let cause = cause_of(object, DependentPart::Default(position));
                    self.list_dropped(ObjectAddress::of_default(object.oid(), position), cause);
                }
            }
        }
    }

    /// `DROP DEFAULT` is a change to the table here, and the dropping of an object in PostgreSQL.
    pub(super) fn note_dropped_defaults(&self, before: &Before) {
        let catalog = self.catalog();
        let Some(table) = before.subject.map(|subject| subject.oid) else {
            return;
        };
        let (Some(old), Some(new)) = (before.catalog.object(table), catalog.relation(table)) else {
            return;
        };
        for position in ObjectAddress::columns_with_defaults(old) {
            let column = &new.columns[position];
            if column.default.is_none() && !column.dropped {
                self.list_dropped(ObjectAddress::of_default(table, position), Cause::Original);
            }
        }
    }

    fn list_dropped(&self, address: ObjectAddress, cause: Cause) {
        let Some(identity) = Identity::of(self.runner, address) else {
            return;
        };
        let [names, arguments] = identity.address_arrays();
        let row = [
            Value::Oid(address.class),
            Value::Oid(address.oid),
            address.part.into(),
            (cause == Cause::Original).into(),
            (cause == Cause::Normal).into(),
            (identity.schema.as_deref() == Some("pg_temp")).into(),
            identity.kind.into(),
            identity.schema.into(),
            identity.name.into(),
            identity.text.into(),
            names,
            arguments,
        ];
        Stack::of(self.runner).innermost(|followed| followed.dropped.push(row));
    }
}

/// `pg_describe_object`: how messages refer to an object.
pub(crate) fn describe_object(runner: &Runner, class: Oid, oid: Oid, part: i32) -> Option<String> {
    let address = ObjectAddress { class, oid, part };
    let identity = Identity::of(runner, address)?;
    let catalog = runner.catalog();
    let column = usize::try_from(part)
        .ok()
        .and_then(|number| number.checked_sub(1));
    let target = match (catalog.object(oid), address.as_default(&catalog)) {
        (_, Some((table, position))) => Target::Default(table, position),
        (Some(object), _) if ObjectAddress::of(object, column) == address => column
            .map_or(Target::Object(oid), |position| {
                Target::Column(oid, position)
            }),
        (Some(_), _) if address.is_rule() => {
            return Some(format!(
                "rule _RETURN on {}",
                Editor::new(runner).describe(Target::Object(oid))
            ));
        }
        _ => {
            return Some(format!(
                "{} {}",
                identity.kind,
                address.short_name(runner).unwrap_or(identity.text)
            ));
        }
    };
    Some(Editor::new(runner).describe(target))
}
