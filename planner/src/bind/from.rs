//! The items of `FROM`: relations, subqueries and functions.

use std::sync::Arc;

use lockpoint_types::{Error, Oid, Record, Result, Type, bail, error};

use super::column::computed;
use super::scope::{Clause, Range, RangeColumn, Reach};
use super::{Binder, column_name};
use crate::ast::{self, Alias, FromItem, QualifiedName};
use crate::catalog::{Relation, RelationKind};
use crate::parse;
use crate::plan::RelationUse;
use crate::stored::StoredSql;
use crate::tree::{
    Callee, Expr, ExprKind, From, FromFunction, Query, ScanPurpose, Source, SourceColumn,
    SourceKind, SystemSlots,
};

/// A bound item, and the ranges that it brings. The last of them stands for the whole item.
pub(super) type Item = (From, Vec<Range>);

impl Binder<'_> {
    /// Binds the items and brings their names into the current scope.
    pub(super) fn bind_from_list(&mut self, items: &[FromItem]) -> Result<Vec<From>> {
        let mut bound = Vec::with_capacity(items.len());
        for item in items {
            let (from, ranges) = self.bind_from_item(item)?;
            Self::check_range_names(&self.scope().ranges, &ranges)?;
            self.scope()
                .ranges
                .extend(ranges.into_iter().map(|range| Range {
                    reach: Reach::Lateral,
                    ..range
                }));
            bound.push(from);
            // The items end up as one chain of joins, which later passes recurse over.
            if bound.len() > FROM_ITEMS_MAX {
                bail!(
                    STATEMENT_TOO_COMPLEX,
                    "FROM can have at most {FROM_ITEMS_MAX} items"
                );
            }
        }
        for range in self
            .scope()
            .ranges
            .iter_mut()
            .filter(|range| range.reach != Reach::Nowhere)
        {
            range.reach = Reach::Everywhere;
        }
        Ok(bound)
    }

    pub(super) fn bind_from_item(&mut self, item: &FromItem) -> Result<Item> {
        self.descend()?;
        let ((mut source, mut range), alias) = match item {
            FromItem::Join(join) => return self.join(join),
            FromItem::Labelled { label, item } => return self.labelled_item(label, item),
            FromItem::Table { name, only, alias } => (
                self.named_source(name, *only)
                    .map_err(|error| error.at(name.at))?,
                alias.as_ref(),
            ),
            FromItem::Sampled { table, sample } => return self.sampled_item(table, sample),
            FromItem::Subquery {
                query,
                alias,
                lateral,
            } => {
                let query = self.laterally(*lateral, |binder| binder.query(query))?;
                let (source, mut range) =
                    self.subquery_source("unnamed_subquery", query, *lateral, None);
                range.name = None;
                ((source, range), alias.as_ref())
            }
            FromItem::Functions {
                functions,
                ordinality,
                alias,
                ..
            } => (
                self.laterally(true, |binder| {
                    binder.function_source(functions, *ordinality, alias.as_ref())
                })?,
                alias.as_ref(),
            ),
        };
        if let Some(alias) = alias {
            rename(&mut range, alias)?;
            source.name.clone_from(&alias.name);
            for column in &range.columns {
                if let Some(own) = source
                    .columns
                    .iter_mut()
                    .find(|own| Some(own.slot) == column.value.as_column())
                {
                    own.name.clone_from(&column.name);
                }
            }
        }
        Ok((From::Source(Box::new(source)), vec![range]))
    }

    fn laterally<T>(
        &mut self,
        lateral: bool,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.scope().lateral, lateral);
        let bound = bind(self);
        self.scope().lateral = outer;
        bound
    }

    fn named_source(&mut self, name: &QualifiedName, only: bool) -> Result<(Source, Range)> {
        if name.schema.is_none() {
            if let Some(found) = self.cte_source(&name.name)? {
                return Ok(found);
            }
            if let Some(table) = self
                .inputs
                .variables
                .and_then(|variables| variables.transition_table(&name.name))
            {
                let (mut source, range) = self.relation_columns(
                    &table,
                    SourceKind::Transition {
                        name: name.name.clone(),
                    },
                );
                source.name.clone_from(&name.name);
                return Ok((
                    source,
                    Range {
                        name: Some(name.name.clone()),
                        aliased: true,
                        ..range
                    },
                ));
            }
        }
        let relation = self.cx.relation(name)?;

        self.use_relation(relation.oid, RelationUse::Read);
        let (source, range) = self.relation_source(relation, only)?;
        self.mention_source(relation, &range);
        Ok((source, range))
    }

    pub(super) fn relation_source(
        &mut self,
        relation: &Arc<Relation>,
        only: bool,
    ) -> Result<(Source, Range)> {
        match &relation.kind {
            RelationKind::Index(_) => bail!(WRONG_OBJECT_TYPE, "\"{}\" is an index", relation.name),
            RelationKind::Composite => bail!(
                WRONG_OBJECT_TYPE,
                "\"{}\" is a composite type",
                relation.name
            ),
            RelationKind::View(view) => {
                let query = self.view_query(relation, &view.sql)?;
                let (source, mut range) =
                    self.subquery_source(&relation.name, query, false, Some(Arc::clone(relation)));
                for (position, column) in range.columns.iter_mut().enumerate() {
                    column.origin = Some((relation.oid, position));
                }
                Ok((
                    source,
                    Range {
                        relation: Some(Arc::clone(relation)),
                        ..range
                    },
                ))
            }
            _ => {
                let has_members =
                    relation.is_partitioned() || (!only && self.cx.catalog.has_heirs(relation.oid));
                let has_versions = matches!(
                    relation.kind,
                    RelationKind::Table | RelationKind::MaterializedView { .. }
                ) || relation.is_system_table();
                let system = SystemSlots {
                    table_oid: has_members.then(|| self.new_slot()),
                    xmin: has_versions.then(|| self.new_slot()),
                };
                let kind = SourceKind::Relation {
                    only,
                    system,
                    sample: None,
                    relation: Arc::clone(relation),
                    indexes: Vec::new(),
                    purpose: ScanPurpose::Read,
                    view_owner: self.view_owner(),
                    visible: None,
                };
                let (mut source, range) = self.relation_columns(relation, kind);
                if let SourceKind::Relation { indexes, .. } = &mut source.kind {
                    *indexes = self.index_keys(relation, &range)?;
                }
                Ok((source, Range { system, ..range }))
            }
        }
    }

    /// The owner of the innermost view or rule that is being expanded, unless that has its reader's rights.
    pub(super) fn view_owner(&self) -> Option<Oid> {
        let Some(&view) = self.open_views.last() else {
            return self.rule_owner;
        };
        let view = self.cx.catalog.object(view)?;
        (!view.as_relation()?.is_security_invoker()).then_some(view.owner)
    }

    /// A source with a fresh slot for each position of a relation.
    pub(super) fn relation_columns(
        &mut self,
        relation: &Arc<Relation>,
        kind: SourceKind,
    ) -> (Source, Range) {
        let columns: Vec<_> = relation
            .columns
            .iter()
            .map(|it| SourceColumn {
                name: it.name.clone(),
                slot: self.new_slot(),
            })
            .collect();
        let named = relation.live_columns().map(|(position, column)| {
            let collation = self
                .cx
                .catalog
                .collation_or_domains(column.collation, column.ty);
            let value = Expr {
                typmod: column.typmod,
                collation,
                ..Expr::column(columns[position].slot, column.ty)
            };
            RangeColumn {
                name: column.name.clone(),
                value,
                origin: Some((relation.oid, position)),
            }
        });
        let range = Range::new(Some(relation.name.clone()), named.collect());
        let marker = self.new_slot();
        let range = Range {
            relation: Some(Arc::clone(relation)),
            marker: Some(marker),
            ..range
        };
        (
            Source {
                name: relation.name.clone(),
                columns,
                marker,
                kind,
            },
            range,
        )
    }

    pub(super) fn view_query(&mut self, view: &Relation, sql: &StoredSql) -> Result<Query> {
        if self.open_views.contains(&view.oid) {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "infinite recursion detected in rules for relation \"{}\"",
                view.name
            );
        }
        self.open_views.push(view.oid);
        let query = self.expanding(sql, |binder| {
            match parse::stored_statement(binder.cx, sql)? {
                ast::Dml::Query(query) => binder.query(&query),
                _ => Err(Error::internal("a view's definition is not a query")),
            }
        });
        self.open_views.pop();
        let mut query = query?;
        for (output, column) in query.columns.iter_mut().zip(&view.columns) {
            output.name.clone_from(&column.name);
        }
        Ok(query)
    }

    pub(super) fn subquery_source(
        &mut self,
        name: &str,
        query: Query,
        lateral: bool,
        view: Option<Arc<Relation>>,
    ) -> (Source, Range) {
        let columns = query.columns.iter().map(|it| RangeColumn {
            name: it.name.clone(),
            value: it.reference(),
            origin: it.origin,
        });
        let columns = columns.collect();
        for column in &query.columns {
            self.slot_levels[column.slot.index()] = self.scopes.len();
        }
        self.source(
            name,
            columns,
            SourceKind::Subquery {
                query: Box::new(query),
                lateral,
                view,
            },
        )
    }

    /// A source of columns that are plain slots.
    pub(super) fn source(
        &mut self,
        name: &str,
        columns: Vec<RangeColumn>,
        kind: SourceKind,
    ) -> (Source, Range) {
        let own = columns.iter().filter_map(|it| {
            Some(SourceColumn {
                name: it.name.clone(),
                slot: it.value.as_column()?,
            })
        });
        let source = Source {
            name: name.to_owned(),
            columns: own.collect(),
            marker: self.new_slot(),
            kind,
        };
        let range = Range {
            marker: Some(source.marker),
            ..Range::new(Some(name.to_owned()), columns)
        };
        (source, range)
    }

    fn function_source(
        &mut self,
        written: &[ast::FromFunction],
        ordinality: bool,
        alias: Option<&Alias>,
    ) -> Result<(Source, Range)> {
        let mut functions = Vec::new();
        let mut columns = Vec::new();
        let written: Vec<ast::FromFunction> = written.iter().flat_map(split_unnest).collect();
        for function in &written {
            let call = self.in_clause(Clause::with_sets(FUNCTIONS_CLAUSE), |binder| {
                binder.expr(&function.call)
            })?;
            let mut call = self.text_if_unknown(call)?;
            let mut nested_set = false;
            call.each_child(&mut |child| {
                nested_set |= matches!(child, crate::tree::Child::Expr(it) if it.has_set_call())
            });
            if nested_set {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "set-returning functions must appear at top level of FROM"
                );
            }
            let fields = self
                .function_fields(&call, &function.columns)
                .map_err(|error| error.at(function.call.at))?;
            if let Some(fields) = fields.as_ref().filter(|_| !function.columns.is_empty()) {
                pass_expected_shape(&mut call, fields)?;
            }
            let types = fields.as_ref().map(|fields| {
                fields
                    .iter()
                    .map(|field| (field.value.ty, field.value.typmod))
                    .collect()
            });
            let defined = fields.iter().flatten().zip(&function.columns);
            let collations = defined
                .map(|(field, written)| {
                    written
                        .collation
                        .as_ref()
                        .map_or(0, |_| field.value.collation)
                })
                .collect();
            columns.extend(fields.unwrap_or_else(|| {
                let name = output_name(&call).or(alias
                    .filter(|_| written.len() == 1)
                    .map(|alias| alias.name.as_str()));
                vec![computed(
                    name.unwrap_or(column_name(&function.call)),
                    call.like(ExprKind::Operand),
                )]
            }));
            functions.push(FromFunction {
                call,
                fields: types,
                defined_by_query: !function.columns.is_empty(),
                collations,
            });
        }
        columns.extend(ordinality.then(|| computed("ordinality", Expr::null(Type::INT8))));
        for column in &mut columns {
            column.value.kind = ExprKind::Column(self.new_slot());
        }
        let scalar = !ordinality && matches!(&functions[..], [only] if only.fields.is_none());
        let row_type = match &functions[..] {
            [only] if !ordinality => self.cx.catalog.relation_of_type(only.call.ty).cloned(),
            _ => None,
        };
        let name = written
            .first()
            .map_or("", |function| column_name(&function.call));
        let (source, range) = self.source(
            name,
            columns,
            SourceKind::Functions {
                functions,
                ordinality,
            },
        );
        Ok((
            source,
            Range {
                scalar,
                aliased: true,
                relation: row_type,
                ..range
            },
        ))
    }

    /// The columns that a function's result spreads over; none if it is a plain value.
    fn function_fields(
        &mut self,
        call: &Expr,
        definitions: &[ast::TypedColumn],
    ) -> Result<Option<Vec<RangeColumn>>> {
        let typed = |name: &str, ty, typmod, collation| {
            computed(
                name,
                Expr {
                    typmod,
                    collation,
                    ..Expr::null(ty)
                },
            )
        };
        match (self.record_shape(call)?, definitions.is_empty()) {
            (Some(shape), true) => Ok(Some(
                shape
                    .fields
                    .iter()
                    .map(|it| typed(&it.name, it.ty, it.typmod, it.collation))
                    .collect(),
            )),
            (Some(_), false) if matches!(call.kind, ExprKind::Call(_)) => Err(Error::syntax(
                "a column definition list is redundant for a function whose columns are known",
            )),
            (None, true) if call.ty == Type::RECORD => Err(Error::syntax(
                "a column definition list is required for functions returning \"record\"",
            )),
            (None, true) => Ok(None),
            _ if call.ty != Type::RECORD => Err(Error::syntax(
                "a column definition list is only allowed for functions returning \"record\"",
            )),
            _ => {
                let mut columns: Vec<RangeColumn> = Vec::new();
                for ast::TypedColumn {
                    name,
                    ty,
                    collation,
                } in definitions
                {
                    if columns.iter().any(|column| column.name == name.name) {
                        bail!(
                            DUPLICATE_COLUMN,
                            "column name \"{}\" specified more than once",
                            name.name
                        );
                    }
                    let (ty, typmod) = self.cx.resolve_type(ty)?;
                    let collation = match collation {
                        Some(name) => self.cx.collation(name)?.oid,
                        None => self.cx.catalog.collation_or_domains(0, ty),
                    };
                    columns.push(typed(&name.name, ty, typmod, collation));
                }
                Ok(Some(columns))
            }
        }
    }
}

pub(super) const FUNCTIONS_CLAUSE: &str = "functions in FROM";

const FROM_ITEMS_MAX: usize = 1000;

pub(super) fn rename(range: &mut Range, alias: &Alias) -> Result<()> {
    let name = &alias.name;
    let available = range.columns.len();
    let specified = alias.columns.len();
    if specified > available {
        let message = format!(
            "table \"{name}\" has {available} columns available but {specified} columns specified"
        );
        return Err(error!(INVALID_COLUMN_REFERENCE, "{message}").at(alias.at));
    }
    range.name = Some(name.clone());
    range.aliased = true;
    for (column, name) in range.columns.iter_mut().zip(&alias.columns) {
        column.name.clone_from(name);
    }
    Ok(())
}

/// In `FROM`, `unnest(a, b)` is short for `ROWS FROM (unnest(a), unnest(b))`.
fn split_unnest(function: &ast::FromFunction) -> Vec<ast::FromFunction> {
    match &function.call.kind {
        ast::ExprKind::Function(call)
            if call.name.name == "unnest"
                && call.resolved.is_none()
                && call.args.len() > 1
                && function.columns.is_empty() =>
        {
            let single = |arg: &ast::Argument| {
                let kind = ast::ExprKind::Function(Box::new(ast::FunctionCall {
                    args: vec![arg.clone()],
                    ..(**call).clone()
                }));
                ast::FromFunction {
                    call: ast::Expr {
                        kind,
                        at: function.call.at,
                    },
                    columns: Vec::new(),
                }
            };
            call.args.iter().map(single).collect()
        }
        _ => vec![function.clone()],
    }
}

/// The name of a function's only output parameter.
fn output_name(call: &Expr) -> Option<&str> {
    let ExprKind::Call(call) = &call.kind else {
        return None;
    };
    match &call.callee {
        Callee::Builtin(builtin) => builtin.columns.first().map(|(name, _)| *name),
        Callee::User(function) => function
            .outputs()
            .next()
            .map(|it| it.name.as_str())
            .filter(|name| !name.is_empty()),
    }
}

/// A built-in that returns `record` learns which columns the query expects from one more argument, a row of nulls.
fn pass_expected_shape(call: &mut Expr, columns: &[RangeColumn]) -> Result<()> {
    if let ExprKind::Call(call) = &mut call.kind
        && matches!(call.callee, Callee::Builtin(_))
    {
        call.args.push(Expr::constant(
            Record::new(super::column::shape_of(columns), Vec::new())?.into(),
            Type::RECORD,
        ));
        call.types.push(Type::RECORD);
    }
    Ok(())
}
