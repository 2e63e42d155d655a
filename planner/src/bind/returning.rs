//! `RETURNING`, and the rows `old` and `new` that it may read.

use std::collections::HashMap;

use lockpoint_types::{Error, Result, Type, bail};

use super::Binder;
use super::scope::{Clause, Range};
use super::select::Outputs;
use super::target::Target;
use crate::ast::{Returning, RowAlias};
use crate::stored::ColumnId;
use crate::tree::{ChildMut, Expr, ExprKind, RowImage, Slot, SystemSlots};

impl Binder<'_> {
    pub(super) fn returning(
        &mut self,
        target: &mut Target,
        written: &Returning,
    ) -> Result<Outputs> {
        // The declared names come first, since either may be the usual name of the other row.
        for is_declared in [true, false] {
            let is_due = |alias: &&RowAlias| alias.is_declared == is_declared;
            if let Some(alias) = written.old.as_ref().filter(is_due) {
                target.returned.old = self.declare_image(target, alias)?;
            }
            if let Some(alias) = written.new.as_ref().filter(is_due) {
                target.returned.new = self.declare_image(target, alias)?;
            }
        }
        let items = &written.items;
        let outputs = self.in_clause(Clause::plain("RETURNING"), |binder| binder.outputs(items))?;
        if outputs.columns.is_empty() && !items.is_empty() {
            return Err(Error::syntax("RETURNING must have at least one column"));
        }
        Ok(outputs)
    }

    /// Brings a name for the old or the new row into scope, unless it yields to another.
    fn declare_image(&mut self, target: &Target, alias: &RowAlias) -> Result<Option<RowImage>> {
        let name = &alias.name;
        let is_taken = self.visible_scopes().any(|(_, scope)| {
            let is_rival =
                |range: &Range| range.name.as_ref() == Some(name) && scope.reaches(range);
            scope.ranges.iter().any(is_rival)
        });
        if !alias.is_declared && (is_taken || self.is_variable(name)) {
            return Ok(None);
        }
        if is_taken && alias.label.is_none() {
            bail!(
                DUPLICATE_ALIAS,
                "table name \"{name}\" specified more than once"
            );
        }
        let image = self.new_image(name, target.source.columns.len());
        let range = range_of(target, &image);
        self.mention_proposed_row(target, &range);
        match &alias.label {
            Some(label) => {
                let ids = ColumnId::all_of(&target.layers[0].relation);
                self.number_source(label.number, &range, ids);
            }
            None => self.scope().ranges.push(range),
        }
        Ok(Some(image))
    }

    pub(super) fn new_image(&mut self, name: &str, width: usize) -> RowImage {
        RowImage {
            name: name.to_owned(),
            columns: (0..width).map(|_| self.new_slot()).collect(),
            row_id: self.new_slot(),
            table_oid: self.new_slot(),
        }
    }

    fn is_variable(&self, name: &str) -> bool {
        let variables = self.inputs.variables;
        variables.is_some_and(|it| !matches!(it.named(&[name.to_owned()]), Ok(None)))
    }
}

/// The target as names see it, over the slots of an image.
fn range_of(target: &Target, image: &RowImage) -> Range {
    let written: Vec<Slot> = target.source.columns.iter().map(|it| it.slot).collect();
    let mut range = Range {
        name: Some(image.name.clone()),
        aliased: true,
        columns_visible: false,
        marker: Some(image.row_id),
        system: SystemSlots {
            table_oid: Some(image.table_oid),
            xmin: None,
        },
        xmax: None,
        ..target.range.clone()
    };
    for column in &mut range.columns {
        column.value = over_image(column.value.clone(), &written, image);
    }
    range
}

/// An expression over the written row, made to read an image instead. It is null if the image has no row.
pub(super) fn over_image(mut value: Expr, written: &[Slot], image: &RowImage) -> Expr {
    let moved: HashMap<Slot, Slot> = written
        .iter()
        .copied()
        .zip(image.columns.iter().copied())
        .collect();
    let is_plain = value
        .as_column()
        .is_some_and(|slot| moved.contains_key(&slot));
    ChildMut::Expr(&mut value).rewrite(&mut |part| {
        let Some(&slot) = part.as_column().and_then(|slot| moved.get(&slot)) else {
            return false;
        };
        part.kind = ExprKind::Column(slot);
        true
    });
    if is_plain {
        return value;
    }
    value.like(ExprKind::OfSource {
        marker: Box::new(Expr::column(image.row_id, Type::INT8)),
        name: "*",
        value: Box::new(value.clone()),
    })
}
