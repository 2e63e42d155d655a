//! Making and reading the [stored SQL](lockpoint_planner::stored) of definitions.

use std::sync::Arc;

use lockpoint_planner::bind::{self, Inputs, Place};
use lockpoint_planner::catalog::{
    Column, ColumnDefault, ConstraintKind, Definition, DependentPart, Function, KeySource, Object,
    Relation, RelationKind, RuleAction, TriggerEvent, UserTypeKind, View,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_planner::tree::{Child, Expr, Query};
use lockpoint_planner::{Context as PlannerContext, ast, deparse};
use lockpoint_types::{Error, Result, SqlState, Type, bail};

use super::Editor;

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
    Policy(&'a Arc<Relation>),
    Rule(&'a Arc<Relation>, TriggerEvent),
    DomainCheck(Type, i32),
}

impl<'a> Site<'a> {
    pub fn place(self) -> Place<'a> {
        match self {
            Site::Default(_) => Place::Default,
            Site::Generated(table, _) => Place::Generated(table),
            Site::Check(table) => Place::Check(table),
            Site::IndexKey(table) => Place::IndexKey(table),
            Site::IndexPredicate(table) => Place::IndexPredicate(table),
            Site::Trigger(table) => Place::TriggerCondition(table),
            Site::Policy(table) => Place::Policy(table),
            Site::Rule(table, event) => Place::RuleCondition(table, event),
            Site::DomainCheck(ty, typmod) => Place::DomainCheck(ty, typmod),
        }
    }

    /// The column that the value is assigned to.
    fn column(self) -> Option<&'a Column> {
        match self {
            Site::Default(column) => Some(column),
            Site::Generated(table, position) => Some(&table.columns[position]),
            _ => None,
        }
    }

    fn target(self) -> Option<(Type, i32)> {
        self.column().map(|column| (column.ty, column.typmod))
    }

    fn bind(self, context: PlannerContext, expr: &ast::Expr) -> Result<Expr> {
        bind::expression(context, expr, self.place(), self.target()).map_err(|mut error| {
            if let Some(column) = self.column()
                && error.state() == SqlState::DATATYPE_MISMATCH
                && let Some(rest) = error.message().strip_prefix("expected type ")
            {
                let rest = rest.replace("but expression", "but default expression");
                error.fields_mut().message =
                    format!("column \"{}\" is of type {rest}", column.name);
            }
            error
        })
    }
}

/// What a piece of stored SQL is.
#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    Expression(Site<'a>),
    ViewQuery,
    BodyStatement(&'a Function),
    RuleAction(&'a Arc<Relation>),
}

impl Role<'_> {
    pub fn check_binds(self, context: PlannerContext, sql: &StoredSql) -> Result<()> {
        match self {
            Role::Expression(site) => {
                bind::stored_expression(context, sql, site.place(), site.target()).map(drop)
            }
            _ => self.bind_statement(context, sql).map(drop),
        }
    }

    /// Binds the SQL and stores it again, which gives identities to what was text.
    pub fn resolve(self, context: PlannerContext, sql: &StoredSql) -> Result<StoredSql> {
        let Role::Expression(site) = self else {
            return self.store_statement(context, &self.bind_statement(context, sql)?);
        };
        let bound = bind::stored_expression(context, sql, site.place(), site.target())?;
        deparse::store_expression(context, &bound, site.place())
    }

    fn store_statement(self, context: PlannerContext, query: &Query) -> Result<StoredSql> {
        match self {
            Role::RuleAction(table) => deparse::store_rule_action(context, table, query),
            _ => deparse::store_query(context, query),
        }
    }

    fn bind_statement(self, context: PlannerContext, sql: &StoredSql) -> Result<Query> {
        let statement = ast::Dml::Stored(sql.clone());
        match self {
            Role::RuleAction(table) => bind::rule_action(context, table, &statement),
            Role::BodyStatement(function) => bind::body_statement(context, function, &statement),
            _ => Ok(bind::statement(context, &statement, Inputs::default())?.query),
        }
    }
}

/// One piece of stored SQL within a definition.
pub(super) struct Piece<'a> {
    pub sql: &'a mut StoredSql,
    pub role: Role<'a>,
    /// What goes if something that the SQL needs is dropped.
    pub part: DependentPart,
}

impl<'a> Piece<'a> {
    fn expression(sql: &'a mut StoredSql, site: Site<'a>) -> Self {
        Piece {
            sql,
            role: Role::Expression(site),
            part: DependentPart::Whole,
        }
    }
}

type Visit<'v> = &'v mut dyn FnMut(Piece) -> Result<()>;

impl Editor<'_> {
    pub fn bind(&self, expr: &ast::Expr, site: Site) -> Result<Expr> {
        let bound = self
            .runner
            .with_planner(|context| site.bind(context, expr))?;
        if let Site::IndexKey(table) | Site::IndexPredicate(table) = site {
            super::generated::check_not_virtual(
                table,
                &self.columns_read(&bound),
                "indexes and keys",
            )?;
        }
        if let Site::Generated(table, generated) = site {
            if table.columns[generated].is_virtual {
                super::generated::check_virtual_expression(&bound)?;
            }
            for position in self.columns_read(&bound) {
                let column = &table.columns[position];
                if matches!(column.default, Some(ColumnDefault::Generated(_))) {
                    bail!(
                        INVALID_OBJECT_DEFINITION,
                        "cannot use generated column \"{}\" in column generation expression",
                        column.name
                    );
                }
            }
        }
        Ok(bound)
    }

    pub fn bind_stored(&self, sql: &StoredSql, site: Site) -> Result<Expr> {
        self.runner.with_planner(|context| {
            bind::stored_expression(context, sql, site.place(), site.target())
        })
    }

    /// Checks an expression, and returns what is to be kept.
    pub fn store(&self, expr: &ast::Expr, site: Site) -> Result<StoredSql> {
        self.store_bound(&self.bind(expr, site)?, site)
    }

    pub fn store_bound(&self, expr: &Expr, site: Site) -> Result<StoredSql> {
        let sql = self
            .runner
            .with_planner(|context| deparse::store_expression(context, expr, site.place()))?;
        self.lock_needs(&sql, Role::Expression(site))?;
        Ok(sql)
    }

    pub fn store_query(&self, query: &Query, role: Role) -> Result<StoredSql> {
        let sql = self
            .runner
            .with_planner(|context| role.store_statement(context, query))?;
        self.lock_needs(&sql, role)?;
        Ok(sql)
    }

    /// Keeps what new SQL refers to from being dropped or reshaped. Another transaction may have done so first.
    fn lock_needs(&self, sql: &StoredSql, role: Role) -> Result<()> {
        let epoch = self.runner.plan_epoch();
        for needed in sql.dependencies(&self.catalog()) {
            self.lock(needed.oid, lockpoint_txn::TableMode::AccessShare)?;
        }
        if self.runner.plan_epoch() == epoch {
            return Ok(());
        }
        self.runner
            .with_planner(|context| role.check_binds(context, sql))
    }

    /// An expression as a user would write it now. Binding that anew is how it follows a column to another type.
    pub fn as_written(&self, sql: &StoredSql, site: Site) -> Result<ast::Expr> {
        let text = self.runner.with_planner(|context| {
            deparse::Definitions::new(context, false).expression(sql, site.place())
        })?;
        lockpoint_planner::parse::expression(&text)
    }

    /// The positions of the columns that an expression over one row reads, in order of appearance.
    pub fn columns_read(&self, expr: &Expr) -> Vec<usize> {
        let mut positions = Vec::new();
        Child::Expr(expr).walk(&mut |part| {
            if let Child::Expr(expr) = part
                && let Some(slot) = expr.as_column()
                && !positions.contains(&slot.index())
            {
                positions.push(slot.index());
            }
        });
        positions
    }

    pub fn check_binds(&self, object: &Object) -> Result<()> {
        self.for_each_piece(&mut object.definition.clone(), &mut |piece| {
            self.runner
                .with_planner(|context| piece.role.check_binds(context, piece.sql))
        })
    }

    /// Visits all the SQL in a definition.
    pub fn for_each_piece(&self, definition: &mut Definition, visit: Visit) -> Result<()> {
        match definition {
            Definition::Relation(relation) => self.pieces_of_relation(relation, visit)?,
            Definition::Function(function) => pieces_of_function(function, visit)?,
            Definition::Constraint(constraint) => {
                let catalog = self.catalog();
                let parent = constraint.parent;
                if let ConstraintKind::Check(sql) = &mut Arc::make_mut(constraint).kind {
                    let site = match (catalog.domain(Type(parent)), catalog.relation(parent)) {
                        (Some(domain), _) => Site::DomainCheck(domain.base, domain.typmod),
                        (None, Some(table)) => Site::Check(table),
                        (None, None) => return Err(Error::internal("a check has no parent")),
                    };
                    visit(Piece::expression(sql, site))?;
                }
            }
            Definition::Trigger(trigger) => {
                let table = self.relation(trigger.table)?;
                if let Some(sql) = &mut Arc::make_mut(trigger).condition {
                    visit(Piece::expression(sql, Site::Trigger(&table)))?;
                }
            }
            Definition::Rule(rule) => {
                let table = self.relation(rule.table)?;
                let rule = Arc::make_mut(rule);
                if let Some(sql) = &mut rule.condition {
                    visit(Piece::expression(sql, Site::Rule(&table, rule.event)))?;
                }
                for action in &mut rule.actions {
                    if let RuleAction::Statement(sql) = action {
                        visit(Piece {
                            sql,
                            role: Role::RuleAction(&table),
                            part: DependentPart::Whole,
                        })?;
                    }
                }
            }
            Definition::Policy(policy) => {
                let table = self.relation(policy.table)?;
                let policy = Arc::make_mut(policy);
                for sql in policy.using.iter_mut().chain(&mut policy.check) {
                    visit(Piece::expression(sql, Site::Policy(&table)))?;
                }
            }
            Definition::PublicationMember(member) => {
                let member = Arc::make_mut(member);
                if let Some(sql) = &mut member.filter {
                    visit(Piece::expression(
                        sql,
                        Site::IndexPredicate(&self.relation(member.source)?),
                    ))?;
                }
            }
            Definition::Statistics(statistics) => {
                let table = self.relation(statistics.table)?;
                for sql in &mut Arc::make_mut(statistics).expressions {
                    visit(Piece::expression(sql, Site::IndexKey(&table)))?;
                }
            }
            Definition::EventTrigger(_) | Definition::Publication(_) => {}
            Definition::Type(user_type) => {
                let user_type = Arc::make_mut(user_type);
                if let UserTypeKind::Domain(domain) = &mut user_type.kind
                    && let Some(sql) = &mut domain.default
                {
                    let column = Column::new(&user_type.name, domain.base, domain.typmod);
                    visit(Piece {
                        part: DependentPart::Default(0),
                        ..Piece::expression(sql, Site::Default(&column))
                    })?;
                }
            }
            Definition::Schema(_)
            | Definition::DefaultPrivileges(_)
            | Definition::Collation(_)
            | Definition::Operator(_)
            | Definition::TextSearch(_)
            | Definition::Extension(_)
            | Definition::Cast(_) => {}
        }
        Ok(())
    }

    fn pieces_of_relation(&self, relation: &mut Arc<Relation>, visit: Visit) -> Result<()> {
        let before = relation.clone();
        let relation = Arc::make_mut(relation);
        for (position, column) in relation.columns.iter_mut().enumerate() {
            match &mut column.default {
                Some(ColumnDefault::Expression(sql)) => {
                    let piece = Piece::expression(sql, Site::Default(&before.columns[position]));
                    visit(Piece {
                        part: DependentPart::Default(position),
                        ..piece
                    })?;
                }
                Some(ColumnDefault::Generated(sql)) => {
                    let piece = Piece::expression(sql, Site::Generated(&before, position));
                    visit(Piece {
                        part: DependentPart::Column(position),
                        ..piece
                    })?;
                }
                Some(ColumnDefault::Identity { .. }) | None => {}
            }
        }
        for part in relation
            .hierarchy
            .key
            .iter_mut()
            .flat_map(|key| &mut key.parts)
        {
            if let KeySource::Expression(sql) = &mut part.source {
                visit(Piece::expression(sql, Site::IndexKey(&before)))?;
            }
        }
        match &mut relation.kind {
            RelationKind::View(View { sql, .. }) | RelationKind::MaterializedView { sql, .. } => {
                visit(Piece {
                    sql,
                    role: Role::ViewQuery,
                    part: DependentPart::Whole,
                })?;
            }
            RelationKind::Index(index) => {
                let table = self.relation(index.table)?;
                for key in &mut index.keys {
                    if let KeySource::Expression(sql) = &mut key.source {
                        visit(Piece::expression(sql, Site::IndexKey(&table)))?;
                    }
                }
                if let Some(sql) = &mut index.predicate {
                    visit(Piece::expression(sql, Site::IndexPredicate(&table)))?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn pieces_of_function(function: &mut Arc<Function>, visit: Visit) -> Result<()> {
    let before = function.clone();
    let function = Arc::make_mut(function);
    for parameter in &mut function.parameters {
        if let Some(sql) = &mut parameter.default {
            let column = Column::new(&parameter.name, parameter.ty, -1);
            visit(Piece::expression(sql, Site::Default(&column)))?;
        }
    }
    for sql in function
        .standard_body
        .iter_mut()
        .flat_map(|body| &mut body.statements)
    {
        visit(Piece {
            sql,
            role: Role::BodyStatement(&before),
            part: DependentPart::Whole,
        })?;
    }
    Ok(())
}

/// The first reason why a definition cannot be used, if there is one.
pub(crate) fn check_definition(runner: &crate::runner::Runner, object: &Object) -> Result<()> {
    Editor::new(runner).check_binds(object)
}
