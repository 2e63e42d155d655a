//! `ALTER CONSTRAINT` of a foreign key: when it is checked, and whether at all.

use lockpoint_planner::ast::ConstraintChange;
use lockpoint_planner::catalog::{Constraint, Relation};
use lockpoint_txn::TableMode;
use lockpoint_types::{Result, bail};

use super::Editor;

impl Editor<'_> {
    /// The keys that partitions have on its account follow it.
    pub fn alter_constraint(
        &self,
        table: &Relation,
        name: &str,
        change: &ConstraintChange,
    ) -> Result<()> {
        let constraint = self.constraint_named(table.oid, name)?;
        let subject = format!("constraint \"{name}\" of relation \"{}\"", table.name);
        if change.no_inherit.is_some() && !constraint.is_not_null() {
            bail!(WRONG_OBJECT_TYPE, "{subject} is not a not-null constraint");
        }
        let Some(key) = constraint.as_foreign_key() else {
            bail!(
                WRONG_OBJECT_TYPE,
                "{subject} is not a foreign key constraint"
            );
        };
        self.lock_descendants(table.oid, TableMode::AccessExclusive)?;
        let not_enforced = change.not_enforced.unwrap_or(constraint.not_enforced);
        let is_switched = not_enforced != constraint.not_enforced;
        if is_switched {
            // Writers of the referenced table begin or cease to check it too.
            self.lock(key.referenced_table, TableMode::ShareRowExclusive)?;
            self.lock_descendants(key.referenced_table, TableMode::ShareRowExclusive)?;
            self.check_idle(&*self.relation(key.referenced_table)?, "ALTER TABLE")?;
        }
        for oid in [constraint.oid]
            .into_iter()
            .chain(self.catalog().clones(constraint.oid))
        {
            let changed = self.set(oid, |key: &mut Constraint| {
                if let Some(deferral) = change.deferral {
                    key.deferrable = deferral.deferrable;
                    key.initially_deferred = deferral.initially_deferred;
                }
                if is_switched {
                    key.not_enforced = not_enforced;
                    key.validated = !not_enforced;
                }
            })?;
            if is_switched {
                self.verify(&changed)?;
            }
        }
        Ok(())
    }
}
