//! Defining keys `WITHOUT OVERLAPS`, and the foreign keys with a `PERIOD` that refer to them.

use std::sync::Arc;

use lockpoint_planner::ast::{self, ConstraintKind as Written, Ident, ReferentialAction};
use lockpoint_planner::catalog::{Constraint, ConstraintKind, Relation, Temporal};
use lockpoint_types::{Error, Oid, Result, TypeCatalog, TypeKind, bail};

use super::Editor;
use super::index::IndexRequest;
use super::lookup::column_position;
use crate::operator::write::check_period;

pub(super) fn of(written: &ast::Constraint) -> Option<Temporal> {
    match &written.kind {
        Written::Key {
            without_overlaps: true,
            primary,
            ..
        } => Some(if *primary {
            Temporal::PrimaryKey
        } else {
            Temporal::Unique
        }),
        Written::ForeignKey(key) if key.has_period => Some(Temporal::ForeignKey),
        _ => None,
    }
}

impl Editor<'_> {
    /// It excludes rows whose periods overlap and whose other columns are equal. `request` is that of an ordinary key.
    pub fn add_temporal_key(
        &self,
        table: &Arc<Relation>,
        written: &ast::Constraint,
        columns: &[Ident],
        request: IndexRequest,
    ) -> Result<Arc<Constraint>> {
        if let Some(period) = columns.last() {
            self.check_period_type(table, column_position(table, &period.name)?)?;
        }
        if columns.len() < 2 {
            bail!(
                SYNTAX_ERROR,
                "constraint using WITHOUT OVERLAPS needs at least two columns"
            );
        }
        if request.nulls_not_distinct {
            return Err(Error::unsupported(
                "NULLS NOT DISTINCT with WITHOUT OVERLAPS",
            ));
        }
        let mut operators = vec!["=".to_owned(); columns.len() - 1];
        operators.push("&&".to_owned());
        let request = IndexRequest {
            method: Some("gist"),
            unique: false,
            primary: false,
            ..request
        };
        self.add_indexed(table, written, &request, |index| {
            ConstraintKind::Exclusion {
                index,
                operators: operators.clone(),
            }
        })
    }

    fn check_period_type(&self, table: &Relation, position: usize) -> Result<()> {
        let catalog = self.catalog();
        let column = &table.columns[position];
        let is_period = (catalog.find(catalog.base_type(column.ty)))
            .is_some_and(|info| matches!(info.kind, TypeKind::Range(_) | TypeKind::Multirange(_)));
        if !is_period {
            bail!(
                DATATYPE_MISMATCH,
                "column \"{}\" in WITHOUT OVERLAPS is not a range or multirange type",
                column.name
            );
        }
        Ok(())
    }

    /// For an index that has just been built, perhaps over a new type. It does nothing but for that of a temporal key.
    pub fn verify_periods(&self, index: Oid) -> Result<()> {
        let catalog = self.catalog();
        let key = catalog.temporal_key_of(index);
        let Some((table, position)) = key.and_then(|key| Some((key.parent, key.period()?))) else {
            return Ok(());
        };
        let table = self.relation(table)?;
        self.check_period_type(&table, position)?;
        self.for_each_row(&table, &mut |row| check_period(&table, position, row))
    }

    /// Both sides of a foreign key have a period, or neither has.
    pub fn check_periods_agree(&self, key: &ast::ForeignKey, referenced_index: Oid) -> Result<()> {
        let is_parent_temporal = self.catalog().temporal_key_of(referenced_index).is_some();
        match (key.has_period, is_parent_temporal) {
            (false, false) => return Ok(()),
            (false, true) => bail!(
                INVALID_FOREIGN_KEY,
                "foreign key uses PERIOD on the referenced table but not the referencing table"
            ),
            (true, false) => bail!(
                INVALID_FOREIGN_KEY,
                "foreign key uses PERIOD on the referencing table but not the referenced table"
            ),
            (true, true) => {}
        }
        for (event, action) in [("UPDATE", key.on_update), ("DELETE", key.on_delete)] {
            if action != ReferentialAction::NoAction {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "unsupported ON {event} action for foreign key constraint using PERIOD"
                );
            }
        }
        Ok(())
    }
}
