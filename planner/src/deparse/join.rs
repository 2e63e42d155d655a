//! Joins, and when one can still be printed with `USING`.

use lockpoint_types::Result;

use super::expr::without_implicit_casts;
use super::{Printer, Side};
use crate::ast::JoinKind;
use crate::stored::Reference;
use crate::tree::{Expr, ExprKind, From, Join, SlotSet};

/// A column of one side of a join, as an unqualified name would find it.
struct Visible {
    name: String,
    /// Several, if `USING` has merged them.
    slots: SlotSet,
}

impl<'a> Printer<'a> {
    pub(super) fn join(&mut self, join: &'a Join) -> Result<()> {
        self.table_reference(&join.left, Side::Left)?;
        let keyword = match join.kind {
            JoinKind::Inner if join.on.is_none() => " CROSS JOIN ",
            JoinKind::Inner => " JOIN ",
            JoinKind::Left => " LEFT JOIN ",
            JoinKind::Right => " RIGHT JOIN ",
            JoinKind::Full => " FULL JOIN ",
        };
        self.clause(4, keyword);
        self.table_reference(&join.right, Side::Right)?;
        let Some(on) = &join.on else {
            self.write(if join.kind == JoinKind::Inner {
                ""
            } else {
                " ON TRUE"
            });
            return Ok(());
        };
        if join.is_using
            && !self.is_storing()
            && let Some(names) =
                self.using_names(join, &self.visible(&join.left), &self.visible(&join.right))
        {
            self.write(" USING ");
            self.name_list(&names);
            return Ok(());
        }
        self.write(" ON ");
        if join.is_using {
            self.reference(Reference::Using);
        }
        self.parenthesized_if(!self.pretty, |printer| {
            printer.expr(without_implicit_casts(on))
        })
    }

    /// None if the join had no `USING`, or if columns that were added or renamed since would change what it means.
    fn using_names(&self, join: &Join, left: &[Visible], right: &[Visible]) -> Option<Vec<String>> {
        let on = join.on.as_ref().filter(|_| join.is_using)?;
        let equalities: &[Expr] = match &on.kind {
            ExprKind::And(equalities) => equalities,
            _ => std::slice::from_ref(on),
        };
        let mut names = Vec::new();
        for equality in equalities {
            let read = equality.free_slots();
            let name = &left
                .iter()
                .find(|column| column.slots.intersects(&read))?
                .name;
            for side in [left, right] {
                let mut bearers = side.iter().filter(|column| column.name == *name);
                if !bearers.next()?.slots.intersects(&read) || bearers.next().is_some() {
                    return None;
                }
            }
            names.push(name.clone());
        }
        Some(names)
    }

    fn visible(&self, from: &From) -> Vec<Visible> {
        let join = match from {
            From::Join(join) => join,
            From::Source(source) => {
                let visible = source.columns.iter().filter_map(|column| {
                    let name = self.column_name(column.slot)?.to_owned();
                    Some(Visible {
                        name,
                        slots: SlotSet::from_iter([column.slot]),
                    })
                });
                return visible.collect();
            }
        };
        let mut left = self.visible(&join.left);
        let right = self.visible(&join.right);
        let merged = self.using_names(join, &left, &right).unwrap_or_default();
        for column in right {
            match left
                .iter_mut()
                .find(|own| own.name == column.name && merged.contains(&own.name))
            {
                Some(own) => own.slots.add_all(&column.slots),
                None => left.push(column),
            }
        }
        left
    }
}
