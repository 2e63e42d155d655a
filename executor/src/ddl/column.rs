//! From the definition of a column to its catalog entry.

use std::sync::Arc;

use lockpoint_planner::ast::{
    ColumnDefinition, Expr, Identity, QualifiedName, SequenceOption, TypeName, ValueSource,
};
use lockpoint_planner::catalog::{Column, ColumnDefault, Relation};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{
    Category, Env, Error, Oid, Result, Type, TypeCatalog, TypeKind, bail, error, identifier,
};

use super::Editor;
use super::stored::Site;

const COLUMNS_MAX: usize = 1600;

pub(super) fn is_system_column(name: &str) -> bool {
    matches!(
        name,
        "tableoid" | "ctid" | "xmin" | "xmax" | "cmin" | "cmax"
    )
}

/// The integer type that `serial` or one of its kin stands for.
fn serial_type(ty: &TypeName) -> Result<Option<Type>> {
    let integer = match ty.name.name.as_str() {
        _ if ty.name.schema.is_some() => return Ok(None),
        "smallserial" | "serial2" => Type::INT2,
        "serial" | "serial4" => Type::INT4,
        "bigserial" | "serial8" => Type::INT8,
        _ => return Ok(None),
    };
    if ty.array {
        return Err(Error::unsupported("an array of serial").at(ty.name.at));
    }
    Ok(Some(integer))
}

/// Whether it is serial or an identity, and so `NOT NULL`.
pub(super) fn is_counter(definition: &ColumnDefinition) -> bool {
    matches!(serial_type(&definition.ty), Ok(Some(_)))
        || matches!(definition.source, Some(ValueSource::Identity(_)))
}

/// Checks the columns of a new or widened relation. Only those that store rows have system columns.
pub(super) fn check_names(columns: &[Column], has_system_columns: bool) -> Result<()> {
    if columns.len() > COLUMNS_MAX {
        bail!(
            TOO_MANY_COLUMNS,
            "tables can have at most {COLUMNS_MAX} columns"
        );
    }
    let mut seen = std::collections::HashSet::new();
    for Column { name, .. } in columns {
        if has_system_columns && is_system_column(name) {
            bail!(
                DUPLICATE_COLUMN,
                "column name \"{name}\" conflicts with a system column name"
            );
        }
        if !seen.insert(name) {
            bail!(
                DUPLICATE_COLUMN,
                "column \"{name}\" specified more than once"
            );
        }
    }
    Ok(())
}

impl Editor<'_> {
    /// A nullable column without a default.
    pub fn typed_column(
        &self,
        name: &str,
        ty: &TypeName,
        collation: Option<&QualifiedName>,
    ) -> Result<Column> {
        let (ty, typmod) = self
            .runner
            .with_planner(|context| context.resolve_type(ty))?;
        self.check_storable(name, ty)?;
        Ok(Column {
            collation: self.collation_for(ty, collation)?,
            ..Column::new(name, ty, typmod)
        })
    }

    pub fn check_storable(&self, column: &str, ty: Type) -> Result<()> {
        let catalog = self.catalog();
        if matches!(
            catalog.info(ty)?.category,
            Category::Pseudo | Category::Unknown
        ) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "column \"{column}\" has pseudo-type {}",
                catalog.type_name(ty, -1)
            );
        }
        Ok(())
    }

    /// The collation that is named, or else that of a domain; 0 for the default.
    pub fn collation_for(&self, ty: Type, name: Option<&QualifiedName>) -> Result<Oid> {
        let catalog = self.catalog();
        let Some(name) = name else {
            return Ok(catalog.domain(ty).map_or(0, |domain| domain.collation));
        };
        let oid = self
            .runner
            .with_planner(|context| context.collation(name).map(|collation| collation.oid))?;
        if !catalog.info(ty)?.collatable {
            return Err(error!(
                DATATYPE_MISMATCH,
                "collations are not supported by type {}",
                catalog.type_name(ty, -1)
            )
            .at(name.at));
        }
        // The default is recorded only where it overrides that of a domain.
        Ok(
            if oid == lockpoint_planner::catalog::DEFAULT_COLLATION
                && catalog.collation_or_domains(0, ty) == 0
            {
                0
            } else {
                oid
            },
        )
    }

    /// Refuses a column whose type contains the row type that it would be part of.
    pub fn check_not_recursive(&self, relation: &Relation, ty: Type) -> Result<()> {
        let catalog = self.catalog();
        let mut pending = vec![ty];
        let mut seen = std::collections::HashSet::new();
        while let Some(ty) = pending.pop() {
            if relation.row_type.is_some_and(|row| row.ty == ty) {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "composite type {} cannot be made a member of itself",
                    relation.name
                );
            }
            match catalog.info(ty)?.kind {
                _ if !seen.insert(ty) => {}
                TypeKind::Array(inner)
                | TypeKind::Range(inner)
                | TypeKind::Multirange(inner)
                | TypeKind::Domain { base: inner, .. } => pending.push(inner),
                _ => pending.extend(
                    catalog
                        .relation_of_type(ty)
                        .iter()
                        .flat_map(|inner| inner.live_columns())
                        .map(|(_, column)| column.ty),
                ),
            }
        }
        Ok(())
    }

    /// All of a column but the source of its values, which may need the table to exist.
    pub fn bare_column(&self, definition: &ColumnDefinition) -> Result<Column> {
        let name = &definition.name.name;
        let serial = serial_type(&definition.ty)?;
        let mut column = match serial {
            Some(ty) => Column {
                collation: self.collation_for(ty, definition.collation.as_ref())?,
                ..Column::new(name, ty, -1)
            },
            None => self.typed_column(name, &definition.ty, definition.collation.as_ref())?,
        };
        let is_counter = is_counter(definition);
        if serial.is_some() && definition.source.is_some() {
            bail!(
                SYNTAX_ERROR,
                "multiple default values specified for column \"{name}\""
            );
        }
        if is_counter && definition.not_null == Some(false) {
            bail!(
                SYNTAX_ERROR,
                "conflicting NULL/NOT NULL declarations for column \"{name}\""
            );
        }
        if let Some(storage) = &definition.storage {
            column.tuning.storage = Some(self.storage_code(column.ty, storage)?);
        }
        if let Some(method) = &definition.compression {
            column.tuning.compression = self.compression_code(column.ty, method)?;
        }
        // One that heirs are spared is set with its constraint, once they have the column.
        column.not_null = is_counter
            || definition
                .not_null_constraints
                .iter()
                .any(|it| !it.no_inherit);
        column.is_virtual = matches!(
            definition.source,
            Some(ValueSource::Generated {
                is_virtual: true,
                ..
            })
        );
        if column.is_virtual {
            super::generated::check_virtual_type(name, column.ty)?;
        }
        // Marked at once, so that other generation expressions are seen to refer to a generated column.
        column.default = matches!(definition.source, Some(ValueSource::Generated { .. }))
            .then(|| ColumnDefault::Generated(StoredSql::text("NULL")));
        Ok(column)
    }

    /// The default of a column that the table already has, with the sequence that it may need.
    pub fn value_source(
        &self,
        table: &Arc<Relation>,
        position: usize,
        definition: &ColumnDefinition,
    ) -> Result<Option<ColumnDefault>> {
        match &definition.source {
            Some(ValueSource::Default(expr)) => {
                self.default_expression(&table.columns[position], expr)
            }
            Some(ValueSource::Identity(identity)) => {
                self.identity(table, position, identity).map(Some)
            }
            Some(ValueSource::Generated { expr, .. }) => Ok(Some(ColumnDefault::Generated(
                self.store(expr, Site::Generated(table, position))?,
            ))),
            None if serial_type(&definition.ty)?.is_some() => {
                let sequence = self.column_sequence(table, position, &[])?;
                let name = identifier::quote_literal(
                    &self
                        .runner
                        .object_name(Type::REGCLASS, sequence)
                        .unwrap_or_default(),
                );
                let call = lockpoint_planner::parse::expression(&format!(
                    "pg_catalog.nextval({name}::pg_catalog.regclass)"
                ))?;
                self.default_expression(&table.columns[position], &call)
            }
            None => Ok(None),
        }
    }

    /// `DEFAULT NULL` is no default, except that it overrides that of a domain.
    pub fn default_expression(
        &self,
        column: &Column,
        expr: &Expr,
    ) -> Result<Option<ColumnDefault>> {
        let site = Site::Default(column);
        let bound = self.bind(expr, site)?;
        if bound.as_const().is_some_and(|value| value.is_null())
            && self.catalog().domain(column.ty).is_none()
        {
            return Ok(None);
        }
        Ok(Some(ColumnDefault::Expression(
            self.store_bound(&bound, site)?,
        )))
    }

    pub fn identity(
        &self,
        table: &Relation,
        position: usize,
        identity: &Identity,
    ) -> Result<ColumnDefault> {
        if identity
            .options
            .iter()
            .any(|option| matches!(option, SequenceOption::As(_)))
        {
            bail!(SYNTAX_ERROR, "conflicting or redundant options");
        }
        Ok(ColumnDefault::Identity {
            sequence: self.column_sequence(table, position, &identity.options)?,
            always: identity.always,
        })
    }
}
