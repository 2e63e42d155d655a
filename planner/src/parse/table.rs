//! `CREATE TABLE` and `CREATE INDEX`, with columns and constraints.

use lockpoint_types::{Error, Result, bail, error};

use super::parser::Parser;
use crate::ast::{
    ColumnDefinition, Constraint, ConstraintKind, CreateIndex, CreateTable, CreateTableAs, Ddl,
    ForeignKey, Ident, Identity, Including, IndexParameters, NewTable, OnCommit, Persistence,
    ReferentialAction, TableElement, TableSource, ValueSource,
};

const REFERENTIAL_ACTIONS: &[(&str, ReferentialAction)] = &[
    ("no action", ReferentialAction::NoAction),
    ("restrict", ReferentialAction::Restrict),
    ("cascade", ReferentialAction::Cascade),
    ("set null", ReferentialAction::SetNull),
    ("set default", ReferentialAction::SetDefault),
];

const ON_COMMIT: &[(&str, OnCommit)] = &[
    ("preserve rows", OnCommit::PreserveRows),
    ("delete rows", OnCommit::DeleteRows),
    ("drop", OnCommit::Drop),
];

/// One side of a foreign key.
#[derive(Default)]
struct ForeignKeyColumns {
    names: Vec<Ident>,
    has_period: bool,
}

impl Parser<'_> {
    pub(super) fn create_table(&mut self, persistence: Persistence) -> Result<Ddl> {
        self.expect("table")?;
        let mut table = self.new_table(persistence)?;
        self.refuse("of", "CREATE TABLE OF a type")?;
        let (elements, parents, bound) = if self.eat("partition of") {
            let parent = self.qualified_name()?;
            let elements = self.optional_tuple(Self::partition_element)?;
            (elements, vec![parent], Some(self.partition_bound()?))
        } else if !self.sees("(") || (!self.sees("( )") && matches!(self.syntax_at(2), "," | ")")) {
            // `CREATE TABLE t (a, b) AS` names its columns without types.
            return self.create_table_as(table, false);
        } else {
            let elements = self.tuple_or_empty(Self::table_element)?;
            let parents = self.after("inherits", |parser| parser.tuple(Self::qualified_name))?;
            (elements, parents.unwrap_or_default(), None)
        };
        let partition_by = self.after("partition by", Self::partition_by)?;
        self.table_options(&mut table)?;
        Ok(Ddl::CreateTable(CreateTable {
            table,
            elements,
            parents,
            bound,
            partition_by,
        }))
    }

    pub(super) fn create_materialized_view(&mut self, persistence: Persistence) -> Result<Ddl> {
        self.expect("materialized view")?;
        if persistence == Persistence::Unlogged {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "materialized views cannot be unlogged"
            );
        }
        let table = self.new_table(persistence)?;
        self.create_table_as(table, true)
    }

    fn new_table(&mut self, persistence: Persistence) -> Result<NewTable> {
        let if_not_exists = self.eat("if not exists");
        let name = self.qualified_name()?;
        Ok(NewTable {
            name,
            persistence,
            if_not_exists,
            storage_options: Vec::new(),
            on_commit: None,
        })
    }

    fn create_table_as(&mut self, mut table: NewTable, materialized_view: bool) -> Result<Ddl> {
        let columns = self.optional_tuple(Self::ident)?;
        self.table_options(&mut table)?;
        self.expect("as")?;
        let source = if !materialized_view && self.eat("execute") {
            TableSource::Execute(self.execute()?)
        } else {
            TableSource::Query(Box::new(self.query()?))
        };
        Ok(Ddl::CreateTableAs(CreateTableAs {
            is_select_into: false,
            table,
            materialized_view,
            columns,
            source,
            with_data: self.with_data()?,
        }))
    }

    fn table_options(&mut self, table: &mut NewTable) -> Result<()> {
        self.after("using", Self::table_access_method)?;
        if !self.eat("without oids") {
            table.storage_options = self
                .after("with", Self::definition_options)?
                .unwrap_or_default();
        }
        table.on_commit = self.after("on commit", |parser| parser.expect_one(ON_COMMIT))?;
        self.after("tablespace", Self::tablespace)?;
        Ok(())
    }

    /// There is one access method for tables.
    pub(super) fn table_access_method(&mut self) -> Result<()> {
        match self.name()?.as_str() {
            "heap" => Ok(()),
            name => Err(error!(
                UNDEFINED_OBJECT,
                "access method \"{name}\" does not exist"
            )),
        }
    }

    /// There is one tablespace.
    pub(super) fn tablespace(&mut self) -> Result<()> {
        match self.name()?.as_str() {
            "pg_default" => Ok(()),
            name => Err(error!(
                UNDEFINED_OBJECT,
                "tablespace \"{name}\" does not exist"
            )),
        }
    }

    fn table_element(&mut self) -> Result<TableElement> {
        if self.eat("like") {
            return Ok(TableElement::Like {
                source: self.qualified_name()?,
                including: self.including()?,
            });
        }
        Ok(if self.sees_table_constraint() {
            TableElement::Constraint(Box::new(self.table_constraint()?))
        } else {
            TableElement::Column(Box::new(self.column_definition()?))
        })
    }

    fn including(&mut self) -> Result<Including> {
        let mut including = Including::default();
        while let Some(include) = self.eat_one(&[("including", true), ("excluding", false)]) {
            let Including {
                comments,
                constraints,
                defaults,
                generated,
                identity,
                indexes,
                statistics,
                storage,
                compression,
            } = &mut including;
            let parts = [
                ("comments", comments),
                ("constraints", constraints),
                ("defaults", defaults),
                ("generated", generated),
                ("identity", identity),
                ("indexes", indexes),
                ("statistics", statistics),
                ("storage", storage),
                ("compression", compression),
            ];
            let word = self.syntax();
            if word != "all" && parts.iter().all(|(name, _)| *name != word) {
                return Err(self.unexpected());
            }
            self.advance();
            for (_, part) in parts
                .into_iter()
                .filter(|(name, _)| word == "all" || word == *name)
            {
                *part = include;
            }
        }
        Ok(including)
    }

    pub(super) fn column_definition(&mut self) -> Result<ColumnDefinition> {
        let name = self.ident()?;
        self.column_named(name)
    }

    /// The type and constraints of a column, or of a domain.
    pub(super) fn column_named(&mut self, name: Ident) -> Result<ColumnDefinition> {
        let ty = self.type_name()?;
        self.column_of_type(name, ty)
    }

    pub(super) fn column_of_type(
        &mut self,
        name: Ident,
        ty: crate::ast::TypeName,
    ) -> Result<ColumnDefinition> {
        let mut column = ColumnDefinition {
            name,
            ty,
            collation: None,
            storage: self.after("storage", Self::label)?,
            compression: self.after("compression", Self::label)?,
            not_null: None,
            not_null_constraints: Vec::new(),
            source: None,
            constraints: Vec::new(),
        };
        loop {
            let at = self.at();
            let name = self.after("constraint", Self::name)?;
            let conflict = |what: &str| {
                Error::syntax(format!("{what} for column \"{}\"", column.name.name)).at(at)
            };
            if let Some(not_null) = self.eat_one(&[("not null", true), ("null", false)]) {
                if column.not_null.replace(not_null) == Some(!not_null) {
                    return Err(conflict("conflicting NULL/NOT NULL declarations"));
                }
                if not_null {
                    column.not_null_constraints.push(Constraint {
                        name,
                        kind: ConstraintKind::NotNull(column.name.clone()),
                        deferral: Default::default(),
                        not_valid: false,
                        not_enforced: false,
                        no_inherit: self.eat("no inherit"),
                        at,
                    });
                }
            } else if let Some(source) = self.value_source()? {
                if column.source.replace(source).is_some() {
                    return Err(conflict(
                        "more than one default, identity or generation expression specified",
                    ));
                }
            } else if let Some(kind) = self.column_constraint(&column.name)? {
                let no_inherit = matches!(kind, ConstraintKind::Check(_)) && self.eat("no inherit");
                let attributes = self.column_attributes()?;
                let deferral = attributes.deferral.unwrap_or_default();
                if attributes.not_enforced.is_some() && matches!(kind, ConstraintKind::Key { .. }) {
                    return Err(Error::syntax("misplaced ENFORCED or NOT ENFORCED clause").at(at));
                }
                if deferral.deferrable && matches!(kind, ConstraintKind::Check(_)) {
                    return Err(Error::syntax("misplaced DEFERRABLE clause").at(at));
                }
                column.constraints.push(Constraint {
                    name,
                    kind,
                    deferral,
                    not_valid: false,
                    not_enforced: attributes.not_enforced == Some(true),
                    no_inherit,
                    at,
                });
            } else if name.is_some() {
                return Err(self.unexpected());
            } else if let Some(collation) = self.after("collate", Self::qualified_name)? {
                if column.collation.replace(collation).is_some() {
                    return Err(conflict("multiple COLLATE clauses"));
                }
            } else {
                return Ok(column);
            }
        }
    }

    fn value_source(&mut self) -> Result<Option<ValueSource>> {
        if self.eat("default") {
            return Ok(Some(ValueSource::Default(self.restricted_expression()?)));
        }
        if !self.sees("generated always as (") {
            return Ok(self
                .after("generated", Self::identity)?
                .map(ValueSource::Identity));
        }
        self.expect("generated always as")?;
        let expr = self.parenthesized(Self::expression)?;
        let is_virtual = self
            .eat_one(&[("stored", false), ("virtual", true)])
            .unwrap_or(true);
        Ok(Some(ValueSource::Generated { expr, is_virtual }))
    }

    /// What follows `GENERATED`.
    pub(super) fn identity(&mut self) -> Result<Identity> {
        let always = self.identity_kind()?;
        self.expect("as identity")?;
        Ok(Identity {
            always,
            options: if self.sees("(") {
                self.parenthesized(Self::sequence_options)?
            } else {
                Vec::new()
            },
        })
    }

    pub(super) fn identity_kind(&mut self) -> Result<bool> {
        self.expect_one(&[("always", true), ("by default", false)])
    }

    fn column_constraint(&mut self, column: &Ident) -> Result<Option<ConstraintKind>> {
        Ok(Some(match self.syntax() {
            "check" => self.check()?,
            "references" => self.references(ForeignKeyColumns {
                names: vec![column.clone()],
                has_period: false,
            })?,
            "unique" | "primary" => self.key(Some(column))?,
            _ => return Ok(None),
        }))
    }

    pub(super) fn sees_table_constraint(&self) -> bool {
        matches!(
            self.syntax(),
            "constraint" | "check" | "unique" | "primary" | "foreign"
        ) || self.sees("not null")
            || self.sees("exclude (")
            || self.sees("exclude using")
    }

    pub(super) fn table_constraint(&mut self) -> Result<Constraint> {
        let at = self.at();
        let name = self.after("constraint", Self::name)?;
        let kind = match self.syntax() {
            "check" => self.check()?,
            "unique" | "primary" => self.key(None)?,
            "exclude" => self.exclusion()?,
            "not" => {
                self.expect("not null")?;
                ConstraintKind::NotNull(self.ident()?)
            }
            _ => {
                self.expect("foreign key")?;
                let columns = self.foreign_key_columns()?;
                self.references(columns)?
            }
        };
        self.with_attributes(name, kind, at)
    }

    /// Of `ALTER DOMAIN … ADD`, where `NOT NULL` names no column.
    pub(super) fn domain_constraint(&mut self) -> Result<Constraint> {
        let at = self.at();
        let kind_place = if self.sees("constraint") { 2 } else { 0 };
        if self.syntax_at(kind_place) != "not" {
            return self.table_constraint();
        }
        let name = self.after("constraint", Self::name)?;
        self.expect("not null")?;
        let value = Ident {
            name: "value".to_owned(),
            at,
        };
        let constraint = self.with_attributes(name, ConstraintKind::NotNull(value), at)?;
        if constraint.not_valid || constraint.no_inherit {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "a domain's NOT NULL cannot be marked NOT VALID or NO INHERIT"
            );
        }
        Ok(constraint)
    }

    fn with_attributes(
        &mut self,
        name: Option<String>,
        kind: ConstraintKind,
        at: u32,
    ) -> Result<Constraint> {
        let attributes = self.constraint_attributes()?;
        let deferral = attributes.deferral.unwrap_or_default();
        let is_check = matches!(kind, ConstraintKind::Check(_));
        let is_not_null = matches!(kind, ConstraintKind::NotNull(_));
        let is_foreign_key = matches!(kind, ConstraintKind::ForeignKey(_));
        let marks = [
            ("NO INHERIT", attributes.no_inherit, is_check || is_not_null),
            ("DEFERRABLE", deferral.deferrable, !is_check && !is_not_null),
            (
                "NOT VALID",
                attributes.not_valid,
                is_check || is_not_null || is_foreign_key,
            ),
            (
                "ENFORCED or NOT ENFORCED",
                attributes.not_enforced.is_some(),
                is_check || is_foreign_key,
            ),
        ];
        for (mark, is_written, is_allowed) in marks {
            if is_written && !is_allowed {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "this kind of constraint cannot be marked {mark}"
                );
            }
        }
        Ok(Constraint {
            name,
            kind,
            deferral,
            not_valid: attributes.not_valid,
            not_enforced: attributes.not_enforced == Some(true),
            no_inherit: attributes.no_inherit,
            at,
        })
    }

    fn foreign_key_columns(&mut self) -> Result<ForeignKeyColumns> {
        self.expect("(")?;
        let mut names = vec![self.ident()?];
        let mut has_period = false;
        while !has_period && self.eat(",") {
            // A column may be called `period`.
            has_period = !matches!(self.syntax_at(1), "," | ")") && self.eat("period");
            names.push(self.ident()?);
        }
        self.expect(")")?;
        Ok(ForeignKeyColumns { names, has_period })
    }

    fn check(&mut self) -> Result<ConstraintKind> {
        self.expect("check")?;
        let condition = self.parenthesized(Self::expression)?;
        Ok(ConstraintKind::Check(condition))
    }

    fn key(&mut self, column: Option<&Ident>) -> Result<ConstraintKind> {
        let primary = self.expect_one(&[("primary key", true), ("unique", false)])?;
        if column.is_none() && self.eat("using index") {
            return Ok(ConstraintKind::KeyUsingIndex {
                primary,
                index: self.ident()?,
            });
        }
        let nulls_not_distinct = !primary && self.nulls_not_distinct();
        let (columns, without_overlaps) = match column {
            Some(column) => (vec![column.clone()], false),
            None => self.parenthesized(|parser| {
                Ok((parser.list(Self::ident)?, parser.eat("without overlaps")))
            })?,
        };
        Ok(ConstraintKind::Key {
            primary,
            columns,
            without_overlaps,
            nulls_not_distinct,
            parameters: self.constraint_index_parameters()?,
        })
    }

    fn nulls_not_distinct(&mut self) -> bool {
        self.eat_one(&[("nulls not distinct", true), ("nulls distinct", false)]) == Some(true)
    }

    fn included_columns(&mut self) -> Result<Vec<Ident>> {
        Ok(self
            .after("include", |parser| parser.tuple(Self::ident))?
            .unwrap_or_default())
    }

    fn constraint_index_parameters(&mut self) -> Result<IndexParameters> {
        let include = self.included_columns()?;
        let storage_options = self
            .after("with", Self::definition_options)?
            .unwrap_or_default();
        self.after("using index tablespace", Self::tablespace)?;
        Ok(IndexParameters {
            include,
            storage_options,
        })
    }

    fn exclusion(&mut self) -> Result<ConstraintKind> {
        self.expect("exclude")?;
        Ok(ConstraintKind::Exclusion {
            method: self.after("using", Self::name)?,
            elements: self.tuple(|parser| {
                Ok((
                    parser.index_element()?,
                    parser.expect("with").and_then(|()| parser.operator())?,
                ))
            })?,
            parameters: self.constraint_index_parameters()?,
            predicate: self.after("where", |parser| parser.parenthesized(Self::expression))?,
        })
    }

    fn references(&mut self, columns: ForeignKeyColumns) -> Result<ConstraintKind> {
        self.expect("references")?;
        let parent = self.qualified_name()?;
        let parent_columns = if self.sees("(") {
            self.foreign_key_columns()?
        } else {
            ForeignKeyColumns::default()
        };
        self.refuse("match partial", "MATCH PARTIAL")?;
        let match_full =
            self.eat_one(&[("match full", true), ("match simple", false)]) == Some(true);
        let mut on_update = None;
        let mut on_delete = None;
        let mut on_delete_columns = Vec::new();
        loop {
            if on_update.is_none() && self.eat("on update") {
                on_update = Some(self.expect_one(REFERENTIAL_ACTIONS)?);
                self.refuse("(", "a column list for an ON UPDATE action")?;
            } else if on_delete.is_none() && self.eat("on delete") {
                on_delete = Some(self.expect_one(REFERENTIAL_ACTIONS)?);
                if let Some(ReferentialAction::SetNull | ReferentialAction::SetDefault) = on_delete
                {
                    on_delete_columns = self.optional_tuple(Self::ident)?;
                }
            } else {
                break;
            }
        }
        let [on_update, on_delete] =
            [on_update, on_delete].map(|action| action.unwrap_or(ReferentialAction::NoAction));
        Ok(ConstraintKind::ForeignKey(ForeignKey {
            columns: columns.names,
            has_period: columns.has_period,
            parent,
            parent_columns: parent_columns.names,
            parent_has_period: parent_columns.has_period,
            match_full,
            on_update,
            on_delete,
            on_delete_columns,
        }))
    }

    pub(super) fn create_index(&mut self) -> Result<CreateIndex> {
        let unique = self.eat("unique");
        self.expect("index")?;
        let concurrently = self.eat("concurrently");
        let if_not_exists = self.eat("if not exists");
        let name = if if_not_exists || !self.sees("on") {
            Some(self.name()?)
        } else {
            None
        };
        self.expect("on")?;
        let crate::ast::TableName { name: table, only } = self.table_name()?;
        let method = self.after("using", Self::name)?;
        let elements = self.tuple(Self::index_element)?;
        let include = self.included_columns()?;
        let nulls_not_distinct = self.nulls_not_distinct();
        let storage_options = self
            .after("with", Self::definition_options)?
            .unwrap_or_default();
        self.after("tablespace", Self::tablespace)?;
        let parameters = IndexParameters {
            include,
            storage_options,
        };
        let predicate = self.after("where", Self::expression)?;
        Ok(CreateIndex {
            name,
            table,
            only,
            unique,
            concurrently,
            if_not_exists,
            method,
            elements,
            nulls_not_distinct,
            parameters,
            predicate,
        })
    }
}
