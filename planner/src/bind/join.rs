//! `JOIN`, and the columns that `USING` merges.

use lockpoint_types::{Result, Type, bail};

use super::Binder;
use super::from::{Item, rename};
use super::scope::{Clause, Range, RangeColumn, Reach};
use crate::ast::{self, JoinCondition, JoinKind};
use crate::stored::Reference;
use crate::tree::{Expr, ExprKind, From, Join};

impl Binder<'_> {
    pub(super) fn join(&mut self, join: &ast::Join) -> Result<Item> {
        let (left, left_ranges) = self.bind_from_item(&join.left)?;
        let lateral = if matches!(join.kind, JoinKind::Inner | JoinKind::Left) {
            Reach::Lateral
        } else {
            Reach::LateralForbidden
        };
        let (mut ranges, right) = self.with_ranges(left_ranges, lateral, |binder| {
            binder.bind_from_item(&join.right)
        });
        let (right, right_ranges) = right?;
        Self::check_range_names(&ranges, &right_ranges)?;
        let side = |ranges: &[Range]| {
            ranges
                .last()
                .map_or(Vec::new(), |range| range.columns.clone())
        };
        let mut left_columns = side(&ranges);
        let mut right_columns = side(&right_ranges);
        ranges.extend(right_ranges);

        let (using, using_alias) = match &join.condition {
            JoinCondition::Using { columns, alias } => (
                columns.iter().map(|it| it.name.clone()).collect(),
                alias.as_ref(),
            ),
            JoinCondition::Natural => {
                let shared = left_columns
                    .iter()
                    .filter(|left| right_columns.iter().any(|right| right.name == left.name));
                (shared.map(|column| column.name.clone()).collect(), None)
            }
            JoinCondition::Cross | JoinCondition::On(_) => (Vec::new(), None),
        };
        let mut columns = Vec::<RangeColumn>::new();
        let mut equalities = Vec::new();
        for name in &using {
            if columns.iter().any(|column| column.name == *name) {
                bail!(
                    DUPLICATE_COLUMN,
                    "column name \"{name}\" appears more than once in USING clause"
                );
            }
            let left = remove(&mut left_columns, name, "left")?;
            let right = remove(&mut right_columns, name, "right")?;
            columns.push(self.merged_column(join.kind, left.clone(), right.clone())?);
            let equality = self.equality(left.value, right.value)?;
            equalities.push(self.coerce_argument(equality, Type::BOOL, "JOIN/USING")?);
        }
        let mut is_using = !equalities.is_empty();
        let mut on = Expr::all(equalities);
        if let JoinCondition::On(condition) = &join.condition {
            let bound;
            (ranges, bound) = self.with_ranges(ranges, Reach::Everywhere, |binder| {
                binder.in_clause(Clause::plain("JOIN conditions"), |binder| {
                    binder.condition(condition, "JOIN/ON")
                })
            });
            on = Some(bound?);
            is_using = matches!(&condition.kind, ast::ExprKind::Resolved(it) if it.reference == Reference::Using);
        }

        self.join_aliases.extend(
            using_alias
                .into_iter()
                .chain(join.alias.as_ref().map(|alias| &alias.name))
                .cloned(),
        );
        if let Some(alias) = using_alias {
            let merged = [Range {
                aliased: true,
                ..Range::new(Some(alias.clone()), columns.clone())
            }];
            Self::check_range_names(&ranges, &merged)?;
            ranges.extend(merged);
        }
        columns.extend(left_columns.into_iter().chain(right_columns));
        let mut whole = Range::new(None, columns);
        if let Some(alias) = &join.alias {
            rename(&mut whole, alias)?;
            ranges.clear();
        }
        ranges.retain(|range| range.name.is_some());
        for range in &mut ranges {
            range.columns_visible = false;
        }
        ranges.push(whole);
        Ok((
            From::Join(Box::new(Join {
                kind: join.kind,
                left,
                right,
                on,
                is_using,
            })),
            ranges,
        ))
    }

    /// Lends the ranges to the current scope for a while.
    fn with_ranges<T>(
        &mut self,
        ranges: Vec<Range>,
        reach: Reach,
        bind: impl FnOnce(&mut Self) -> T,
    ) -> (Vec<Range>, T) {
        let before = self.scope().ranges.len();
        self.scope()
            .ranges
            .extend(ranges.into_iter().map(|range| Range { reach, ..range }));
        let bound = bind(self);
        (self.scope().ranges.split_off(before), bound)
    }

    fn merged_column(
        &mut self,
        kind: JoinKind,
        mut left: RangeColumn,
        mut right: RangeColumn,
    ) -> Result<RangeColumn> {
        let types = [left.value.ty, right.value.ty];
        let model = self.unify(vec![&mut left.value, &mut right.value], "JOIN/USING")?;
        // The two sides are equal but need not be identical. An inner join shows the one that was not converted.
        let is_as_it_was = |side: &Expr, ty| ty == model.ty && side.typmod == model.typmod;
        let prefers_right =
            !is_as_it_was(&left.value, types[0]) && is_as_it_was(&right.value, types[1]);
        Ok(match kind {
            JoinKind::Inner if prefers_right => right,
            JoinKind::Inner | JoinKind::Left => left,
            JoinKind::Right => right,
            JoinKind::Full => RangeColumn {
                name: left.name,
                value: model.like(ExprKind::Coalesce(vec![left.value, right.value])),
                origin: None,
            },
        })
    }
}

fn remove(columns: &mut Vec<RangeColumn>, name: &str, side: &str) -> Result<RangeColumn> {
    let mut positions = (0..columns.len()).filter(|position| columns[*position].name == name);
    match (positions.next(), positions.next()) {
        (Some(position), None) => Ok(columns.remove(position)),
        (Some(_), Some(_)) => {
            bail!(
                AMBIGUOUS_COLUMN,
                "common column name \"{name}\" appears more than once in {side} table"
            )
        }
        (None, _) => {
            bail!(
                UNDEFINED_COLUMN,
                "column \"{name}\" specified in USING clause does not exist in {side} table"
            )
        }
    }
}
