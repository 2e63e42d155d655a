//! What follows from a change to the columns of a relation, for those who use its rows as values.

use std::sync::Arc;

use lockpoint_planner::catalog::{Column, Relation};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Value, bail};

use super::Editor;
use super::drop::Target;
use super::maintenance::holds_rows;

impl Editor<'_> {
    /// The tables that store values of a relation's row type, however deeply nested, each with one such column.
    pub(super) fn stored_uses(&self, relation: Oid) -> Vec<(Arc<Relation>, String)> {
        let catalog = self.catalog();
        let mut definers = vec![relation];
        let mut uses = Vec::new();
        let mut next = 0;
        while let Some(&definer) = definers.get(next) {
            let is_of_type = |column: &&Column| {
                catalog
                    .type_definer(column.ty)
                    .is_some_and(|object| object.oid() == definer)
            };
            for object in catalog.dependents(definer) {
                let user = object
                    .as_relation()
                    .and_then(|user| Some((user, user.columns.iter().find(is_of_type)?)));
                if (user.is_some() || object.as_type().is_some())
                    && !definers.contains(&object.oid())
                {
                    definers.push(object.oid());
                    uses.extend(
                        user.filter(|(user, _)| holds_rows(user))
                            .map(|(user, column)| (user.clone(), column.name.clone())),
                    );
                }
            }
            next += 1;
        }
        uses
    }

    /// For the changes that would have to compute new fields for stored values.
    pub fn check_rows_not_stored(&self, relation: &Relation) -> Result<()> {
        if let Some((user, column)) = self.stored_uses(relation.oid).first() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot alter \"{}\" because column \"{}.{column}\" uses its row type",
                relation.name,
                user.name
            );
        }
        Ok(())
    }

    /// Follows the adding, dropping or renaming of a column. A stored record holds its fields' names, and is matched
    /// to its type by them, which is only unambiguous one change at a time. So each change rewrites them all.
    pub fn reshape_stored_rows(&self, relation: Oid) -> Result<()> {
        for (user, _) in self.stored_uses(relation) {
            self.lock(user.oid, TableMode::AccessExclusive)?;
            let user = self.relation(user.oid)?;
            self.check_idle(&user, "rewrite")?;
            self.rewrite(&user, &mut |row| {
                row.iter().map(|value| self.reshaped(value)).collect()
            })?;
        }
        Ok(())
    }

    fn reshaped(&self, value: &Value) -> Result<Value> {
        value.map_nested(&mut |part| match &part {
            Value::Record(record) => Ok(record.current(self.runner.context())?.into_owned().into()),
            _ => Ok(part),
        })
    }

    /// Refuses a change after which some stored SQL would no longer bind, such as a row constructor with too few fields.
    pub fn check_dependents_bind(&self, relation: Oid) -> Result<()> {
        for dependent in self.catalog().dependents(relation) {
            self.check_binds(dependent).map_err(|cause| {
                let dependent = self.describe(Target::Object(dependent.oid()));
                Error::unsupported(format!("a change that would invalidate {dependent}"))
                    .detail(cause.message())
                    .hint("Drop it first, and create it again afterwards.")
            })?;
        }
        Ok(())
    }
}
