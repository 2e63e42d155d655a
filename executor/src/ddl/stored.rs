//! SQL that is kept in the catalog: defaults, checks, index keys, trigger conditions and the queries of views.
//!
//! It is kept as text that the planner has printed from a typed tree, with every name qualified. To follow a rename,
//! the text is bound under the old catalog and printed again under the new.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockpoint_planner::bind::{self, BodyStatement, Inputs, Place};
use lockpoint_planner::catalog::{
    Column, ColumnDefault, ConstraintKind, Definition, DependentPart, KeySource, Object, Relation,
    RelationKind, UserTypeKind,
};
use lockpoint_planner::tree::{Expr, Query};
use lockpoint_planner::{Context, ast, deparse, parse};
use lockpoint_types::{Error, Oid, Result, SqlState, Type, bail, error};

use super::Editor;
use crate::session::without_position;

/// Where an expression is kept.
#[derive(Clone, Copy)]
pub(super) enum Site<'a> {
    /// Of a column, or of a domain or parameter described as one.
    Default(&'a Column),
    Generated(&'a Arc<Relation>, usize),
    Check(&'a Arc<Relation>),
    IndexKey(&'a Arc<Relation>),
    IndexPredicate(&'a Arc<Relation>),
    Trigger(&'a Arc<Relation>),
    DomainCheck(Type, i32),
}

impl<'a> Site<'a> {
    fn place(self) -> Place<'a> {
        match self {
            Site::Default(_) => Place::Default,
            Site::Generated(table, _) => Place::Generated(table),
            Site::Check(table) => Place::Check(table),
            Site::IndexKey(table) => Place::IndexKey(table),
            Site::IndexPredicate(table) => Place::IndexPredicate(table),
            Site::Trigger(table) => Place::TriggerCondition(table),
            Site::DomainCheck(ty, typmod) => Place::DomainCheck(ty, typmod),
        }
    }

    /// The relation whose columns the expression may read.
    pub fn relation(self) -> Option<&'a Arc<Relation>> {
        match self {
            Site::Default(_) | Site::DomainCheck(..) => None,
            Site::Generated(table, _)
            | Site::Check(table)
            | Site::IndexKey(table)
            | Site::IndexPredicate(table)
            | Site::Trigger(table) => Some(table),
        }
    }

    fn bind(self, context: Context, expr: &ast::Expr) -> Result<Expr> {
        let column = match self {
            Site::Default(column) => column,
            Site::Generated(table, position) => &table.columns[position],
            _ => return bind::expression(context, expr, self.place(), None),
        };
        bind::expression(
            context,
            expr,
            self.place(),
            Some((column.ty, column.typmod)),
        )
        .map_err(|mut error| {
            if let Some(rest) = error
                .message()
                .strip_prefix("expected type ")
                .filter(|_| error.state() == SqlState::DATATYPE_MISMATCH)
            {
                error.fields_mut().message = format!(
                    "column \"{}\" is of type {}",
                    column.name,
                    rest.replace("but expression", "but default expression")
                );
            }
            error
        })
    }
}

/// One piece of stored SQL within a definition. A query has no site.
pub(super) struct Piece<'a> {
    pub sql: &'a mut String,
    pub site: Option<Site<'a>>,
    /// What goes if something that the SQL needs is dropped.
    pub part: DependentPart,
}

enum Tree {
    Expr(Expr),
    Query(Box<Query>),
}

impl Editor<'_> {
    pub fn bind(&self, expr: &ast::Expr, site: Site) -> Result<Expr> {
        let bound = self
            .session
            .with_context(|context| site.bind(context, expr))?;
        if let Site::Generated(table, _) = site {
            let is_generated =
                |column: &&Column| matches!(column.default, Some(ColumnDefault::Generated(_)));
            if let Some(other) = self
                .columns_read(&bound)
                .into_iter()
                .map(|position| &table.columns[position])
                .find(is_generated)
            {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "cannot use generated column \"{}\" in column generation expression",
                    other.name
                );
            }
        }
        Ok(bound)
    }

    pub fn bind_stored(&self, sql: &str, site: Site) -> Result<Expr> {
        self.session
            .with_context(|context| site.bind(context.for_stored_sql(), &parse::expression(sql)?))
            .map_err(without_position)
    }

    pub fn bind_stored_query(&self, sql: &str) -> Result<Query> {
        let statement = stored_statement(sql)?;
        Ok(self
            .session
            .with_context(|context| {
                bind::statement(context.for_stored_sql(), &statement, Inputs::default())
            })
            .map_err(without_position)?
            .query)
    }

    pub fn stored_text(&self, expr: &Expr, site: Site) -> Result<String> {
        self.session.with_context(|context| {
            deparse::expression(context.for_stored_sql(), expr, site.place())
        })
    }

    pub fn stored_query_text(&self, query: &Query) -> Result<String> {
        self.session
            .with_context(|context| deparse::query(context.for_stored_sql(), query))
    }

    /// The statements of a function whose body was written as SQL; none for any other definition.
    pub fn bind_stored_body(&self, definition: &Definition) -> Result<Vec<BodyStatement>> {
        match definition {
            Definition::Function(function) if function.has_standard_body() => self
                .session
                .with_context(|context| bind::standard_body(context.for_stored_sql(), function)),
            _ => Ok(Vec::new()),
        }
    }

    pub fn stored_body_text(&self, statements: &[BodyStatement]) -> Result<String> {
        self.session
            .with_context(|context| deparse::body(context.for_stored_sql(), statements))
    }

    /// Checks an expression, and returns the text to keep.
    pub fn store(&self, expr: &ast::Expr, site: Site) -> Result<String> {
        self.stored_text(&self.bind(expr, site)?, site)
    }

    /// The positions of the columns that an expression over one row reads, in order of appearance.
    pub fn columns_read(&self, expr: &Expr) -> Vec<usize> {
        let mut positions = Vec::new();
        lockpoint_planner::tree::Child::Expr(expr).walk(&mut |part| {
            if let lockpoint_planner::tree::Child::Expr(expr) = part {
                positions.extend(
                    expr.as_column()
                        .map(|slot| slot.index())
                        .filter(|position| !positions.contains(position)),
                );
            }
        });
        positions
    }

    /// Visits all the SQL in a definition.
    pub fn for_each_piece(
        &self,
        definition: &mut Definition,
        visit: &mut dyn FnMut(Piece) -> Result<()>,
    ) -> Result<()> {
        let whole = DependentPart::Whole;
        match definition {
            Definition::Relation(relation) => {
                let before = relation.clone();
                let relation = Arc::make_mut(relation);
                for (position, column) in relation.columns.iter_mut().enumerate() {
                    let (sql, site, part) = match &mut column.default {
                        Some(ColumnDefault::Expression(sql)) => (
                            sql,
                            Site::Default(&before.columns[position]),
                            DependentPart::Default(position),
                        ),
                        Some(ColumnDefault::Generated(sql)) => (
                            sql,
                            Site::Generated(&before, position),
                            DependentPart::Column(position),
                        ),
                        _ => continue,
                    };
                    visit(Piece {
                        sql,
                        site: Some(site),
                        part,
                    })?;
                }
                match &mut relation.kind {
                    RelationKind::View(view) => visit(Piece {
                        sql: &mut view.sql,
                        site: None,
                        part: whole,
                    })?,
                    RelationKind::MaterializedView { sql, .. } => visit(Piece {
                        sql,
                        site: None,
                        part: whole,
                    })?,
                    RelationKind::Index(index) => {
                        let table = self.relation(index.table)?;
                        for key in &mut index.keys {
                            if let KeySource::Expression(sql) = &mut key.source {
                                visit(Piece {
                                    sql,
                                    site: Some(Site::IndexKey(&table)),
                                    part: whole,
                                })?;
                            }
                        }
                        if let Some(sql) = &mut index.predicate {
                            visit(Piece {
                                sql,
                                site: Some(Site::IndexPredicate(&table)),
                                part: whole,
                            })?;
                        }
                    }
                    _ => {}
                }
            }
            Definition::Constraint(constraint) => {
                let (catalog, parent) = (self.catalog(), constraint.parent);
                if let ConstraintKind::Check(sql) = &mut Arc::make_mut(constraint).kind {
                    let of_domain = catalog
                        .domain(Type(parent))
                        .map(|domain| Site::DomainCheck(domain.base, domain.typmod));
                    let site = of_domain
                        .or(catalog.relation(parent).map(Site::Check))
                        .ok_or_else(|| Error::internal("a check has no parent"))?;
                    visit(Piece {
                        sql,
                        site: Some(site),
                        part: whole,
                    })?;
                }
            }
            Definition::Trigger(trigger) => {
                let table = self.relation(trigger.table)?;
                if let Some(sql) = &mut Arc::make_mut(trigger).condition {
                    visit(Piece {
                        sql,
                        site: Some(Site::Trigger(&table)),
                        part: whole,
                    })?;
                }
            }
            Definition::Type(user_type) => {
                let user_type = Arc::make_mut(user_type);
                if let UserTypeKind::Domain(domain) = &mut user_type.kind
                    && let Some(sql) = &mut domain.default
                {
                    let column = Column::new(&user_type.name, domain.base, domain.typmod);
                    visit(Piece {
                        sql,
                        site: Some(Site::Default(&column)),
                        part: DependentPart::Default(0),
                    })?;
                }
            }
            Definition::Function(function) => {
                for parameter in &mut Arc::make_mut(function).parameters {
                    if let Some(sql) = &mut parameter.default {
                        visit(Piece {
                            sql,
                            site: Some(Site::Default(&Column::new(
                                &parameter.name,
                                parameter.ty,
                                -1,
                            ))),
                            part: whole,
                        })?;
                    }
                }
            }
            Definition::Schema(_)
            | Definition::Collation(_)
            | Definition::Extension(_)
            | Definition::Cast(_) => {}
        }
        Ok(())
    }

    /// Changes what some objects are called, and rewrites the stored SQL that refers to them.
    pub fn renaming(&self, renamed: &[Oid], change: impl FnOnce() -> Result<()>) -> Result<()> {
        let catalog = self.catalog();
        let dependents = renamed
            .iter()
            .flat_map(|&oid| catalog.dependents(oid))
            .map(|object| object.oid());
        let affected: BTreeSet<Oid> = dependents.chain(renamed.iter().copied()).collect();
        let mut bound = Vec::new();
        for oid in affected {
            let mut trees = Vec::new();
            self.for_each_piece(
                &mut self.check_out(oid)?.definition,
                &mut |Piece { sql, site, .. }| {
                    trees.push(match site {
                        Some(site) => Tree::Expr(self.bind_stored(sql, site)?),
                        None => Tree::Query(Box::new(self.bind_stored_query(sql)?)),
                    });
                    Ok(())
                },
            )?;
            let body = self.bind_stored_body(&self.object(oid)?.definition)?;
            bound.extend((!trees.is_empty() || !body.is_empty()).then_some((oid, trees, body)));
        }
        change()?;
        for (oid, trees, body) in bound {
            let (mut object, mut trees) = (Object::clone(&*self.object(oid)?), trees.iter());
            self.for_each_piece(
                &mut object.definition,
                &mut |Piece { sql, site, .. }| {
                    *sql = match (trees.next(), site) {
                        (Some(Tree::Expr(expr)), Some(site)) => self.stored_text(expr, site)?,
                        (Some(Tree::Query(query)), None) => self.stored_query_text(query)?,
                        _ => {
                            return Err(Error::internal(
                                "a rename changed the shape of a definition",
                            ));
                        }
                    };
                    Ok(())
                },
            )?;
            if let (Definition::Function(function), false) =
                (&mut object.definition, body.is_empty())
            {
                Arc::make_mut(function).body = self.stored_body_text(&body)?;
            }
            self.install(object);
        }
        Ok(())
    }
}

pub(super) fn stored_statement(sql: &str) -> Result<ast::Dml> {
    match parse::statements(sql)?.pop().map(|parsed| parsed.statement) {
        Some(ast::Statement::Dml(statement)) => Ok(statement),
        _ => Err(error!(
            DATA_CORRUPTED,
            "the stored definition of a view is not a query"
        )),
    }
}
