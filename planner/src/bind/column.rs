//! References to columns, whole rows, variables and parameters.

use std::sync::Arc;

use lockpoint_types::{
    Error, Field, PostgresVersion, RecordShape, Result, SqlState, Type, TypeCatalog, TypeKind,
    Value, bail, error,
};

use super::scope::{Range, RangeColumn, Reach};
use super::{Binder, NameConflict, PARAMETERS_MAX, Variable};
use crate::ast::SqlValueFunction;
use crate::catalog::RelationKind;
use crate::tree::{Conversion, Expr, ExprKind, Same};

impl Binder<'_> {
    pub(super) fn column(&mut self, names: &[String]) -> Result<RangeColumn> {
        match (self.column_or_variable(names), names) {
            (Err(error), [name])
                if name == "system_user"
                    && error.state() == SqlState::UNDEFINED_COLUMN
                    && (self.cx.is_stored_sql
                        || !PostgresVersion::V16.is_newer_than_server(self.cx.env)) =>
            {
                Ok(computed(
                    name,
                    self.sql_value(SqlValueFunction::SystemUser, None)?,
                ))
            }
            (found, _) => found,
        }
    }

    fn column_or_variable(&mut self, names: &[String]) -> Result<RangeColumn> {
        let Some(variables) = self.inputs.variables else {
            return self.column_of_query(names);
        };
        let conflict = variables.on_conflict();
        let column = self.column_of_query(names);
        if column.is_ok() && conflict == NameConflict::UseColumn {
            return column;
        }
        let Some((variable, used)) = variables.named(names)? else {
            return column;
        };
        if column.is_ok() && conflict == NameConflict::Error {
            let error = error!(
                AMBIGUOUS_COLUMN,
                "column reference \"{}\" is ambiguous",
                names.join(".")
            );
            return Err(
                error.detail("It could refer to either a PL/pgSQL variable or a table column.")
            );
        }
        let value = names[used..]
            .iter()
            .try_fold(variable_expr(variable), |value, name| {
                self.field(value, name)
            })?;
        Ok(computed(names.last().map_or("", String::as_str), value))
    }

    fn column_of_query(&mut self, names: &[String]) -> Result<RangeColumn> {
        let Some((name, qualifiers)) = names.split_last() else {
            return Err(Error::internal("empty column name"));
        };
        if qualifiers.is_empty() {
            return self.unqualified_column(name);
        }
        let range = self.qualified_range(qualifiers)?;
        if let Some(column) = self.column_in(range, name)? {
            return Ok(column);
        }
        let row = self.whole_row(range)?;
        match self.call_as_field(name, row)? {
            Some(value) => Ok(computed(name, value)),
            None => bail!(
                UNDEFINED_COLUMN,
                "column {}.{name} does not exist",
                qualifiers[qualifiers.len() - 1]
            ),
        }
    }

    fn unqualified_column(&self, name: &str) -> Result<RangeColumn> {
        for (_, scope) in self.visible_scopes() {
            if let Some((ty, typmod)) = scope.domain_value.filter(|_| name == "value") {
                return Ok(computed(
                    name,
                    Expr {
                        typmod,
                        collation: self.cx.catalog.collation_or_domains(0, ty),
                        ..Expr::new(ExprKind::DomainValue, ty)
                    },
                ));
            }
            let mut found = None;
            for range in scope
                .ranges
                .iter()
                .filter(|range| range.columns_visible && scope.reaches(range))
            {
                if let Some(column) = self.column_in(range, name)? {
                    check_lateral(range)?;
                    if found.replace(column).is_some() {
                        return Err(ambiguous(name));
                    }
                }
            }
            if let Some(column) = found {
                return Ok(column);
            }
        }
        match self.find_range(None, name)? {
            Some(range) => Ok(computed(name, self.whole_row(range)?)),
            None => bail!(UNDEFINED_COLUMN, "column \"{name}\" does not exist"),
        }
    }

    /// Whether a column of the innermost query has this name.
    pub(super) fn is_input_column(&mut self, name: &str) -> bool {
        let mut ranges = self
            .scope()
            .ranges
            .iter()
            .filter(|range| range.columns_visible);
        ranges.any(|range| range.columns.iter().any(|column| column.name == name))
    }

    fn column_in(&self, range: &Range, name: &str) -> Result<Option<RangeColumn>> {
        let mut matches = range.columns.iter().filter(|column| column.name == name);
        match (matches.next(), matches.next()) {
            (Some(_), Some(_)) => Err(ambiguous(name)),
            (Some(column), None) => Ok(Some(column.clone())),
            (None, _) => Ok(self
                .system_column(range, name)?
                .map(|value| computed(name, value))),
        }
    }

    pub(super) fn system_column(&self, range: &Range, name: &str) -> Result<Option<Expr>> {
        let Some(relation) = &range.relation else {
            return Ok(None);
        };
        let Some(marker) = range.marker else {
            return self.system_column_in_definition(relation.oid, name);
        };
        let row_id = || Expr::column(marker, Type::INT8);
        let (name, value) = match (name, range.xmax) {
            _ if matches!(relation.kind, RelationKind::View(_)) => return Ok(None),
            ("tableoid", _) => {
                let own = || Expr::constant(Value::Oid(relation.oid), Type::OID);
                let slot = range.system.table_oid;
                (
                    "tableoid",
                    slot.map_or_else(own, |slot| Expr::column(slot, Type::OID)),
                )
            }
            ("xmin", _) if let Some(slot) = range.system.xmin => {
                ("xmin", Expr::column(slot, Type::XID))
            }
            ("ctid", _) => ("ctid", super::function::row_id_as_tid(row_id())),
            ("xmax", Some(slot)) => return Ok(Some(Expr::column(slot, Type::XID))),
            ("xmin" | "xmax" | "cmin" | "cmax", _) => {
                return Err(Error::unsupported(format_args!("system column {name}")));
            }
            _ => return Ok(None),
        };
        Ok(Some(of_source(row_id(), name, value)))
    }

    /// A check or a generated column is about a row that is not stored yet, and so knows only its table.
    fn system_column_in_definition(
        &self,
        table: lockpoint_types::Oid,
        name: &str,
    ) -> Result<Option<Expr>> {
        let clause = self.scopes.last().map_or("", |scope| scope.clause.name);
        // What is stored was allowed where it was written.
        let is_allowed = self.cx.is_stored_sql
            || [super::stored::CHECKS, super::stored::GENERATED].contains(&clause);
        match name {
            _ if !is_allowed => Ok(None),
            "tableoid" => {
                let value = Box::new(Expr::constant(Value::Oid(table), Type::OID));
                Ok(Some(Expr::new(
                    ExprKind::Keyword {
                        text: name.to_owned(),
                        value,
                    },
                    Type::OID,
                )))
            }
            "ctid" | "xmin" | "xmax" | "cmin" | "cmax" => {
                bail!(
                    INVALID_COLUMN_REFERENCE,
                    "cannot use system column \"{name}\" in {clause}"
                )
            }
            _ => Ok(None),
        }
    }

    fn find_range(&self, schema: Option<&str>, name: &str) -> Result<Option<&Range>> {
        let in_schema = |range: &Range| {
            schema.is_none_or(|schema| {
                let relation = range.relation.as_ref().filter(|_| !range.aliased);
                relation
                    .is_some_and(|relation| self.cx.find_schema(schema) == Some(relation.schema))
            })
        };
        for (_, scope) in self.visible_scopes() {
            let named = |range: &&Range| {
                range.name.as_deref() == Some(name) && scope.reaches(range) && in_schema(range)
            };
            let mut matches = scope.ranges.iter().filter(named);
            if let Some(range) = matches.next() {
                if matches.next().is_some() {
                    bail!(AMBIGUOUS_ALIAS, "table reference \"{name}\" is ambiguous");
                }
                check_lateral(range)?;
                return Ok(Some(range));
            }
        }
        Ok(None)
    }

    fn qualified_range(&self, qualifiers: &[String]) -> Result<&Range> {
        let (schema, name) = match qualifiers {
            [name] => (None, name),
            [schema, name] => (Some(schema.as_str()), name),
            [database, schema, name] if database == self.cx.database => {
                (Some(schema.as_str()), name)
            }
            [_, _, _] => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cross-database references are not implemented: {}",
                    qualifiers.join(".")
                )
            }
            _ => bail!(
                SYNTAX_ERROR,
                "improper qualified name (too many dotted names): {}",
                qualifiers.join(".")
            ),
        };
        self.find_range(schema, name)?.ok_or_else(|| {
            let bears_name = |range: &Range| {
                range.name.as_ref() == Some(name)
                    || range.relation.as_ref().is_some_and(|it| it.name == *name)
            };
            if self
                .visible_scopes()
                .any(|(_, scope)| scope.ranges.iter().any(bears_name))
            {
                error!(
                    UNDEFINED_TABLE,
                    "invalid reference to FROM-clause entry for table \"{name}\""
                )
            } else {
                error!(
                    UNDEFINED_TABLE,
                    "missing FROM-clause entry for table \"{name}\""
                )
            }
        })
    }

    pub(super) fn whole_row(&self, range: &Range) -> Result<Expr> {
        if let (true, [column]) = (range.scalar, &range.columns[..]) {
            return Ok(column.value.clone());
        }
        let row_type = range
            .relation
            .as_ref()
            .and_then(|relation| relation.row_type);
        let shape = match row_type
            .map(|row| self.cx.catalog.info(row.ty))
            .transpose()?
            .map(|info| &info.kind)
        {
            Some(TypeKind::Composite(shape)) => Arc::clone(shape),
            _ => shape_of(&range.columns),
        };
        let ty = shape.ty;
        let fields = range
            .columns
            .iter()
            .map(|column| column.value.clone())
            .collect();
        let row = Expr::new(
            ExprKind::Row {
                shape: Same(shape),
                fields,
            },
            ty,
        );
        Ok(match range.marker {
            Some(marker) => of_source(Expr::column(marker, Type::INT8), "*", row),
            None => row,
        })
    }

    /// `t.*` where a single value is wanted.
    pub(super) fn star_as_row(&mut self, qualifiers: &[String]) -> Result<Expr> {
        if qualifiers.is_empty() {
            return Err(Error::syntax("syntax error at or near \"*\""));
        }
        match self.qualified_range(qualifiers) {
            Ok(range) => self.whole_row(range),
            Err(error) => self.row_variable(qualifiers)?.ok_or(error),
        }
    }

    /// `*` or `t.*` in a list.
    pub(super) fn expand_star(&mut self, qualifiers: &[String]) -> Result<Vec<RangeColumn>> {
        if qualifiers.is_empty() {
            let scope = self.scope();
            let ranges: Vec<_> = scope
                .ranges
                .iter()
                .filter(|it| it.columns_visible && scope.reaches(it))
                .collect();
            if ranges.is_empty() {
                return Err(Error::syntax(
                    "SELECT * with no tables specified is not valid",
                ));
            }
            return Ok(ranges
                .iter()
                .flat_map(|range| range.listed().iter().cloned())
                .collect());
        }
        match self.qualified_range(qualifiers) {
            Ok(range) => Ok(range.listed().to_vec()),
            Err(error) => {
                let row = self.row_variable(qualifiers)?.ok_or(error)?;
                self.expand_fields(row)
            }
        }
    }

    fn row_variable(&self, names: &[String]) -> Result<Option<Expr>> {
        let Some(variables) = self.inputs.variables else {
            return Ok(None);
        };
        Ok(variables
            .named(names)?
            .filter(|(_, used)| *used == names.len())
            .map(|(variable, _)| variable_expr(variable)))
    }

    /// The name of the cursor that `name` stands for: a variable's value, or else itself.
    pub(super) fn cursor_name(&self, name: &str) -> Result<Expr> {
        let variable = self
            .row_variable(&[name.to_owned()])?
            .filter(|variable| variable.ty == Type::REFCURSOR);
        Ok(variable.unwrap_or_else(|| Expr::constant(Value::text(name), Type::TEXT)))
    }

    pub(super) fn parameter(&mut self, number: usize) -> Result<Expr> {
        if let Some(variable) = self
            .inputs
            .variables
            .and_then(|variables| variables.numbered(number))
        {
            return Ok(variable_expr(variable));
        }
        if self.inputs.more_parameters
            && (self.parameters.len() + 1..=PARAMETERS_MAX).contains(&number)
        {
            self.parameters.resize(number, Type::UNKNOWN);
        }
        match self.parameters.get(number.wrapping_sub(1)) {
            Some(&ty) => Ok(Expr {
                collation: self.cx.catalog.collation_or_domains(0, ty),
                ..Expr::new(ExprKind::Parameter(number - 1), ty)
            }),
            None => bail!(UNDEFINED_PARAMETER, "there is no parameter ${number}"),
        }
    }
}

/// A column that is no table's.
pub(super) fn computed(name: &str, value: Expr) -> RangeColumn {
    RangeColumn {
        name: name.to_owned(),
        value,
        origin: None,
    }
}

pub(super) fn of_source(marker: Expr, name: &'static str, value: Expr) -> Expr {
    let ty = value.ty;
    Expr::new(
        ExprKind::OfSource {
            marker: Box::new(marker),
            name,
            value: Box::new(value),
        },
        ty,
    )
}

fn variable_expr(variable: Variable) -> Expr {
    let value = Expr {
        typmod: variable.typmod,
        collation: variable.collation,
        ..Expr::new(ExprKind::Parameter(variable.parameter), variable.ty)
    };
    match variable.shape.filter(|_| variable.ty == Type::RECORD) {
        Some(shape) => {
            let ty = shape.ty;
            let conversion = Conversion::Fields(Same(shape));
            Expr::implied_cast(value, conversion, ty)
        }
        None => value,
    }
}

fn ambiguous(name: &str) -> Error {
    error!(AMBIGUOUS_COLUMN, "column reference \"{name}\" is ambiguous")
}

fn check_lateral(range: &Range) -> Result<()> {
    if range.reach == Reach::LateralForbidden {
        let name = range.name.as_deref().unwrap_or("unnamed_join");
        let error = error!(
            INVALID_COLUMN_REFERENCE,
            "invalid reference to FROM-clause entry for table \"{name}\""
        );
        return Err(
            error.detail("The combining JOIN type must be INNER or LEFT for a LATERAL reference.")
        );
    }
    Ok(())
}

pub(super) fn shape_of(columns: &[RangeColumn]) -> Arc<RecordShape> {
    let field = |it: &RangeColumn| Field {
        name: it.name.as_str().into(),
        ty: it.value.ty,
        typmod: it.value.typmod,
        collation: it.value.collation,
    };
    Arc::new(RecordShape {
        ty: Type::RECORD,
        fields: columns.iter().map(field).collect(),
    })
}
