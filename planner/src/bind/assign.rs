//! Storing values into columns, or into parts of them, and the defaults of the columns left out.

use std::collections::BTreeMap;

use lockpoint_types::{Error, Result, Type, Value, bail, error};

use super::indirection::{field_at, split_subscripts};
use super::scope::Clause;
use super::target::Target;
use super::{Binder, Coercion};
use crate::ast::{self, Assignment, ExprKind as Syntax, Indirection, Overriding, TargetColumn};
use crate::catalog::{Column, ColumnDefault, Privilege};

use crate::tree::{Call, Callee, Expr, ExprKind, Same, Spelling};

/// A column of the written relation, or a part of one.
#[derive(Clone, Copy)]
pub(super) struct Destination<'a> {
    pub position: usize,
    pub path: &'a [Indirection],
    pub at: u32,
}

/// What a statement gives for one column.
pub(super) struct Given {
    /// None for `DEFAULT`.
    pub value: Option<Expr>,
    /// Its offset in the text.
    pub at: u32,
}

impl Binder<'_> {
    pub(super) fn destination<'d>(
        &self,
        target: &Target,
        written: &'d TargetColumn,
    ) -> Result<Destination<'d>> {
        let named = &target.layers[0];
        let name = &written.name.name;
        let at = written.name.at;
        let Some(position) = named.relation.column_position(name) else {
            return Err(error!(
                UNDEFINED_COLUMN,
                "column \"{name}\" of relation \"{}\" does not exist", named.relation.name
            )
            .at(at));
        };
        Ok(Destination {
            position: written_position(target, position)?,
            path: &written.indirection,
            at,
        })
    }

    /// Where the `count` values of an inserted row go.
    pub(super) fn insert_destinations<'d>(
        &self,
        target: &Target,
        written: &'d [TargetColumn],
        count: usize,
    ) -> Result<Vec<Destination<'d>>> {
        let mut destinations = Vec::new();
        for column in written {
            let destination = self.destination(target, column)?;
            if destinations
                .iter()
                .any(|earlier| overlaps(earlier, &destination))
            {
                return Err(error!(
                    DUPLICATE_COLUMN,
                    "column \"{}\" specified more than once", column.name.name
                )
                .at(destination.at));
            }
            destinations.push(destination);
        }
        for (position, _) in target.layers[0]
            .relation
            .live_columns()
            .take(if written.is_empty() { count } else { 0 })
        {
            let position = written_position(target, position)?;
            // Two columns of a view may stand for one of its table.
            if destinations
                .iter()
                .any(|earlier| earlier.position == position)
            {
                let name = &target.relation.columns[position].name;
                bail!(
                    SYNTAX_ERROR,
                    "multiple assignments to same column \"{name}\""
                );
            }
            destinations.push(Destination {
                position,
                path: &[],
                at: 0,
            });
        }
        match count.cmp(&destinations.len()) {
            std::cmp::Ordering::Greater => Err(Error::syntax(
                "INSERT has more expressions than target columns",
            )),
            std::cmp::Ordering::Less => Err(Error::syntax(
                "INSERT has more target columns than expressions",
            )
            .at(destinations[count].at)),
            std::cmp::Ordering::Equal => Ok(destinations),
        }
    }

    /// The items of a row of `VALUES`.
    pub(super) fn values_or_defaults(&mut self, items: &[ast::Expr]) -> Result<Vec<Given>> {
        let mut values = Vec::with_capacity(items.len());
        for item in items {
            match item.kind {
                Syntax::Default => values.push(Given {
                    value: None,
                    at: item.at,
                }),
                _ => values.extend(self.expr_list(std::slice::from_ref(item))?.into_iter().map(
                    |it| Given {
                        value: Some(it),
                        at: item.at,
                    },
                )),
            }
        }
        Ok(values)
    }

    /// The values given for one inserted row, by position. Those that `OVERRIDING USER VALUE` discards are left out.
    pub(super) fn given_values(
        &mut self,
        target: &Target,
        destinations: &[Destination],
        values: Vec<Given>,
        overriding: Option<Overriding>,
    ) -> Result<BTreeMap<usize, Expr>> {
        self.demand_on_target(
            target,
            Privilege::Insert,
            destinations.iter().map(|it| it.position),
        );
        let mut given = BTreeMap::new();
        for (destination, Given { value, at }) in destinations.iter().zip(values) {
            let column = &target.relation.columns[destination.position];
            let Some(value) = value else {
                check_default_is_whole(destination)?;
                continue;
            };
            match (&column.default, overriding) {
                (Some(ColumnDefault::Identity { .. }), Some(Overriding::UserValue)) => continue,
                (Some(ColumnDefault::Identity { always: true, .. }), None)
                | (Some(ColumnDefault::Generated(_)), _) => {
                    return Err(generated_always(
                        column,
                        format!(
                            "cannot insert a non-DEFAULT value into column \"{}\"",
                            column.name
                        ),
                    ));
                }
                _ => {}
            }
            let before = given.remove(&destination.position).unwrap_or(Expr {
                typmod: column.typmod,
                ..Expr::null(column.ty)
            });
            let stored = self
                .store(before, destination.path, value, &column.name)
                .map_err(|error| error.at(at))?;
            given.insert(destination.position, stored);
        }
        Ok(given)
    }

    /// A value for every position of the written relation.
    pub(super) fn complete_row(
        &mut self,
        target: &Target,
        mut given: BTreeMap<usize, Expr>,
    ) -> Result<Vec<Expr>> {
        self.demand_on_target(target, Privilege::Insert, []);
        if !self.is_as_written {
            check_view_defaults(target)?;
        }
        (0..target.relation.columns.len())
            .map(|at| {
                given
                    .remove(&at)
                    .map_or_else(|| self.target_default(target, at), Ok)
            })
            .collect()
    }

    pub(super) fn assignments(
        &mut self,
        target: &Target,
        assignments: &[Assignment],
    ) -> Result<Vec<(usize, Expr)>> {
        let mut pairs = Vec::new();
        self.in_clause(Clause::plain("UPDATE"), |binder| {
            for assignment in assignments {
                match assignment {
                    Assignment::Single {
                        column,
                        value: written,
                    } => {
                        let value = match written.kind {
                            Syntax::Default => None,
                            _ => Some(binder.expr(written)?),
                        };
                        pairs.push((
                            column,
                            Given {
                                value,
                                at: written.at,
                            },
                        ));
                    }
                    Assignment::Multiple { columns, source } => pairs.extend(
                        columns
                            .iter()
                            .zip(binder.row_source(source, columns.len())?),
                    ),
                }
            }
            Ok(())
        })?;
        let mut assigned = BTreeMap::new();
        let mut destinations = Vec::new();
        for (written, Given { value, at }) in pairs {
            let destination = self.destination(target, written)?;
            let position = destination.position;
            let column = &target.relation.columns[destination.position];
            if destinations
                .iter()
                .any(|earlier| overlaps(earlier, &destination))
            {
                bail!(
                    SYNTAX_ERROR,
                    "multiple assignments to same column \"{}\"",
                    written.name.name
                );
            }
            destinations.push(destination);
            if assigned.contains_key(&position) && destination.path.is_empty() {
                // Two columns of a view may stand for one of its table.
                bail!(
                    SYNTAX_ERROR,
                    "multiple assignments to same column \"{}\"",
                    column.name
                );
            }
            let value = match value {
                None if target.layers.len() > 1 => {
                    check_default_is_whole(&destination)?;
                    // Unlike an insert, an update does not fall back on the default of what is beneath a view.
                    let view = &target.layers[0].relation;
                    let own = view
                        .column_position(&written.name.name)
                        .map(|own| &view.columns[own]);
                    own.map(|own| self.default(own)).transpose()?
                }
                value => value,
            };
            let stored = match (value, &column.default) {
                (None, _) => check_default_is_whole(&destination)
                    .and_then(|()| self.target_default(target, position))?,
                (
                    Some(_),
                    Some(
                        ColumnDefault::Generated(_) | ColumnDefault::Identity { always: true, .. },
                    ),
                ) => {
                    return Err(generated_always(
                        column,
                        format!("column \"{}\" can only be updated to DEFAULT", column.name),
                    ));
                }
                (Some(value), _) => {
                    let stored = Expr {
                        typmod: column.typmod,
                        ..Expr::column(target.source.columns[position].slot, column.ty)
                    };
                    let before = assigned.remove(&position).unwrap_or(stored);
                    self.store(before, destination.path, value, &column.name)
                        .map_err(|error| error.at(at))?
                }
            };
            assigned.insert(position, stored);
        }
        self.demand_on_target(target, Privilege::Update, assigned.keys().copied());
        Ok(assigned.into_iter().collect())
    }

    fn row_source(&mut self, source: &ast::Expr, count: usize) -> Result<Vec<Given>> {
        let values = match &source.kind {
            Syntax::Row { fields, .. } => self.values_or_defaults(fields)?,
            Syntax::Subquery(query) => self
                .subquery_fields(query)?
                .into_iter()
                .map(|it| Given {
                    value: Some(it),
                    at: source.at,
                })
                .collect(),
            _ => bail!(
                FEATURE_NOT_SUPPORTED,
                "source for a multiple-column UPDATE item must be a sub-SELECT or ROW() expression"
            ),
        };
        if values.len() != count {
            return Err(
                Error::syntax("number of columns does not match number of values").at(source.at),
            );
        }
        Ok(values)
    }

    /// `whole` after the part at `path` has been replaced by `value`.
    pub(super) fn store(
        &mut self,
        whole: Expr,
        path: &[Indirection],
        value: Expr,
        column: &str,
    ) -> Result<Expr> {
        self.descend()?;
        let ty = whole.ty;
        let typmod = whole.typmod;
        let base = self.without_domain(unchecked(whole));
        let changed = match path {
            [] => return self.assign(value, ty, typmod, column),
            [Indirection::Star, ..] => bail!(
                FEATURE_NOT_SUPPORTED,
                "row expansion via \"*\" is not supported here"
            ),
            [Indirection::Field(name), rest @ ..] => {
                let failure = format!("cannot assign to field \"{name}\" of column \"{column}\"");
                let Some(shape) = self.record_shape(&base)? else {
                    bail!(
                        DATATYPE_MISMATCH,
                        "{failure} because its type {} is not a composite type",
                        self.cx.type_name(ty)
                    );
                };
                let Some(position) = shape
                    .fields
                    .iter()
                    .position(|field| field.name == name.as_str())
                else {
                    bail!(
                        UNDEFINED_COLUMN,
                        "{failure} because there is no such column in data type {}",
                        self.cx.type_name(ty)
                    );
                };
                let field = field_at(self.counted_copy(&base), &shape, position);
                let value = Box::new(self.store(field, rest, value, name)?);
                base.like(ExprKind::Operand).like(ExprKind::WithField {
                    record: Box::new(base),
                    shape: Same(shape),
                    position,
                    value,
                })
            }
            _ => {
                let (run, rest) = split_subscripts(path);
                let (subscripts, mut part) = self.subscripts(&base, run)?;
                if !rest.is_empty() {
                    part.kind = ExprKind::Subscript {
                        base: Box::new(self.counted_copy(&base)),
                        subscripts: subscripts.clone(),
                    };
                }
                let value = Box::new(self.store(part, rest, value, column)?);
                base.like(ExprKind::Operand).like(ExprKind::WithElement {
                    base: Box::new(base),
                    subscripts,
                    value,
                })
            }
        };
        self.coerce(changed, ty, typmod, Coercion::Assignment)
    }

    fn counted_copy(&mut self, expr: &Expr) -> Expr {
        self.tree_nodes += expr.size();
        expr.clone()
    }

    pub(super) fn assign(
        &mut self,
        value: Expr,
        ty: Type,
        typmod: i32,
        column: &str,
    ) -> Result<Expr> {
        let from = value.ty;
        let coercion = if self.scope().clause.name == PROCEDURAL_ASSIGNMENT {
            Coercion::Procedural
        } else {
            Coercion::Assignment
        };
        self.try_coerce(value, ty, typmod, coercion)?
            .ok_or_else(|| {
                let ty = self.cx.type_name(ty);
                let from = self.cx.type_name(from);
                error!(
                    DATATYPE_MISMATCH,
                    "column \"{column}\" is of type {ty} but expression is of type {from}"
                )
                .hint("You will need to rewrite or cast the expression.")
            })
    }

    /// The default of the outermost view that has one, or else the table's.
    pub(super) fn target_default(&mut self, target: &Target, position: usize) -> Result<Expr> {
        if self.is_as_written {
            return Ok(Expr::default_keyword(target.relation.columns[position].ty));
        }
        let mut columns = target.layers.iter().filter_map(|layer| {
            Some(
                &layer.relation.columns[layer
                    .positions
                    .iter()
                    .position(|it| *it == Some(position))?],
            )
        });
        self.default(
            columns
                .find(|column| column.default.is_some())
                .unwrap_or(&target.relation.columns[position]),
        )
    }

    pub(super) fn default(&mut self, column: &Column) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let of_domain = || {
            let mut domains = std::iter::successors(catalog.domain(column.ty), |domain| {
                catalog.domain(domain.base)
            });
            domains.find_map(|domain| domain.default.as_ref())
        };
        let sql = match &column.default {
            _ if column.dropped => return Ok(Expr::null(Type::INT4)),
            Some(ColumnDefault::Generated(_)) => return Ok(Expr::null(column.ty)),
            Some(ColumnDefault::Identity { sequence, .. }) => {
                let nextval = self
                    .cx
                    .library
                    .named("nextval")
                    .first()
                    .ok_or_else(|| Error::internal("nextval is missing"))?;
                let sequence = Expr::constant(Value::Oid(*sequence), Type::REGCLASS);
                let mut call =
                    Call::new(Callee::Builtin(nextval), vec![sequence], Spelling::Function);
                // No client can give this type. It tells `nextval` to ask for no privilege.
                call.types = vec![Type::INTERNAL];
                return self.assign(
                    Expr::new(ExprKind::Call(Box::new(call)), Type::INT8),
                    column.ty,
                    -1,
                    &column.name,
                );
            }
            Some(ColumnDefault::Expression(sql)) => Some(sql),
            None => of_domain(),
        };
        let Some(sql) = sql else {
            return self.assign(
                Expr::null(Type::UNKNOWN),
                column.ty,
                column.typmod,
                &column.name,
            );
        };
        self.expanding(sql, |binder| {
            let value = binder.stored_expr(sql)?;
            binder.assign(value, column.ty, column.typmod, &column.name)
        })
    }
}

/// The name of the clause in which PL/pgSQL's laxer conversions apply.
pub(super) const PROCEDURAL_ASSIGNMENT: &str = "PL/pgSQL assignments";

/// Of several assignments to parts of a value of a domain, only the result of the last must satisfy it.
fn unchecked(value: Expr) -> Expr {
    match value.kind {
        ExprKind::Cast {
            operand,
            conversion: crate::tree::Conversion::Domain { .. },
            written: false,
            ..
        } => *operand,
        _ => value,
    }
}

fn written_position(target: &Target, position: usize) -> Result<usize> {
    let named = &target.layers[0];
    named.positions[position].ok_or_else(|| {
        let column = &named.relation.columns[position].name;
        let view = &named.relation.name;
        error!(
            FEATURE_NOT_SUPPORTED,
            "cannot write to column \"{column}\" of view \"{view}\""
        )
        .detail("View columns that are not columns of their base relation are not updatable.")
    })
}

fn overlaps(one: &Destination, other: &Destination) -> bool {
    one.position == other.position && (one.path.is_empty() || other.path.is_empty())
}

fn check_default_is_whole(destination: &Destination) -> Result<()> {
    if !destination.path.is_empty() {
        return Err(error!(
            FEATURE_NOT_SUPPORTED,
            "cannot set an array element or a subfield to DEFAULT"
        )
        .at(destination.at));
    }
    Ok(())
}

fn generated_always(column: &Column, message: String) -> Error {
    let kind = match column.default {
        Some(ColumnDefault::Generated(_)) => "a generated column",
        _ => "an identity column defined as GENERATED ALWAYS",
    };
    error!(GENERATED_ALWAYS, "{message}").detail(format!("Column \"{}\" is {kind}.", column.name))
}

/// A view's default counts as a value that the statement gives, which not every column can take.
fn check_view_defaults(target: &Target) -> Result<()> {
    let views = target
        .layers
        .split_last()
        .map_or(&[][..], |(_, views)| views);
    for layer in views {
        for (column, position) in layer.relation.columns.iter().zip(&layer.positions) {
            match position.map(|it| &target.relation.columns[it]) {
                _ if column.default.is_none() => {}
                None => bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot insert into column \"{}\" of view \"{}\"",
                    column.name,
                    layer.relation.name
                ),
                Some(base) if matches!(base.default, Some(ColumnDefault::Generated(_))) => {
                    let message = format!(
                        "cannot insert a non-DEFAULT value into column \"{}\"",
                        base.name
                    );
                    return Err(generated_always(base, message));
                }
                Some(_) => {}
            }
        }
    }
    Ok(())
}
