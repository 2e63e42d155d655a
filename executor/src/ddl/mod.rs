//! Statements that change definitions.
//!
//! Each locks what it touches in the mode that PostgreSQL takes, edits the session's own view of the catalog, and
//! creates or drops trees in its transaction. So all of it rolls back, and is usable later in the same transaction.
//!
//! [`editor`] holds the few operations that the rest are made of. [`dependency`] derives what an object needs from its
//! definition, and [`drop`] follows those edges backwards.

mod aggregate;
mod alter_column;
mod alter_constraint;
mod alter_table;
mod authorize;
mod cast;
mod catalog_update;
mod column;
mod constraint;
mod database;
mod default_privileges;
mod dependency;
mod domain;
mod drop;
mod dump_only;
mod editor;
mod event_trigger;
mod events;
mod extension;
mod first_not_nulls;
mod foreign_key;
mod generated;
mod grant;
mod hierarchy;
mod index;
mod large_object;
mod lookup;
mod maintenance;
mod membership;
mod naming;
mod not_null;
mod operator;
mod owned;
mod policy;
mod publication;
mod rename;
mod role;
mod routine;
mod row_type;
mod rows;
mod rule;
mod schema;
mod sequence;
mod statistics;
mod storage_options;
mod stored;
mod table;
mod temporal;
mod temporary;
mod text_search;
mod trigger;
mod upkeep;
mod user_type;
mod view;

use std::rc::Rc;

pub(crate) use catalog_update::update_constraint_row;
pub(crate) use database::run_database_statement;
use editor::Editor;
pub(crate) use events::{EVENT_FUNCTIONS, describe_object, fire_login_triggers};
pub(crate) use extension::mark_as_configuration;
use lockpoint_planner::ast::{self, Ddl, ObjectName, RoutineKind};
use lockpoint_planner::catalog::TextSearchKind;
use lockpoint_planner::plan::Plan;
use lockpoint_types::{Error, Result, Value};
pub(crate) use lookup::{find_routine, open_relation, parameter_type};
pub(crate) use maintenance::{checkpoint, lock_tables, maintain, set_constraints};
pub(crate) use stored::check_definition;
pub(crate) use temporary::{drop_schemas, drop_temporary, run_on_commit};
pub(crate) use upkeep::{keep_up, needs_upkeep};

use crate::context::Completion;
use crate::runner::{Purpose, Runner};

/// `source` is the locked plan of the query of a `CREATE TABLE AS`, with its parameters.
pub(crate) fn run(
    runner: &Runner,
    statement: &Ddl,
    source: Option<(&Rc<Plan>, Vec<Value>)>,
) -> Result<Completion> {
    let tag = tag(statement);
    runner.check_writable(tag)?;
    // It will own whatever the statement creates.
    if runner
        .lock_role(runner.current_role(), Purpose::Refer)?
        .is_none()
    {
        lockpoint_types::bail!(UNDEFINED_OBJECT, "the current role has been dropped");
    }
    runner.refresh_catalog();
    let editor = Editor {
        runner,
        command: tag,
        extension: extension::scripted_extension(runner),
    };
    let planned_at = runner.change_mark();
    editor.between_event_triggers(statement, || {
        let Ddl::CreateTableAs(create) = statement else {
            return editor.run(statement).map(|()| Completion::of(tag));
        };
        // An event trigger may have changed what the query reads.
        let source = match source {
            Some((_, parameters)) if runner.change_mark() != planned_at => {
                if !parameters.is_empty() {
                    return Err(Error::unsupported("CREATE TABLE AS with parameters, after an event trigger has changed definitions,"));
                }
                None
            }
            source => source,
        };
        let rows = editor.create_table_as(create, source)?;
        Ok(rows.map_or(Completion::of(tag), |rows| Completion::counted("SELECT", rows)))
    })
}

impl Editor<'_> {
    fn run(&self, statement: &Ddl) -> Result<()> {
        match statement {
            Ddl::CreateTable(create) => self.create_table(create),
            Ddl::CreateTableAs(create) => self.create_table_as(create, None).map(drop),
            Ddl::CreateIndex(create) => self.create_index(create),
            Ddl::CreateView(create) => self.create_view(create),
            Ddl::CreateSequence(create) => self.create_sequence(create),
            Ddl::AlterRelation(alter) => self.alter_relation(alter),
            Ddl::Truncate {
                tables,
                restart_identity,
                cascade,
            } => self.truncate(tables, *restart_identity, *cascade),
            Ddl::Refresh {
                view,
                concurrently,
                with_data,
            } => self.refresh(view, *concurrently, *with_data),
            Ddl::Reindex {
                object,
                concurrently,
            } => self.reindex(object.as_ref(), *concurrently),
            Ddl::CreateSchema {
                name,
                owner,
                if_not_exists,
                elements,
            } => self.create_schema(name.as_deref(), owner.as_ref(), *if_not_exists, elements),
            Ddl::CreateType { name, definition } => self.create_type(name, definition),
            Ddl::AlterEnum { name, change } => self.alter_enum(name, change),
            Ddl::CreateDomain(create) => self.create_domain(create),
            Ddl::AlterDomain { name, change } => self.alter_domain(name, change),
            Ddl::CreateCollation {
                name,
                if_not_exists,
                definition,
            } => self.create_collation(name, *if_not_exists, definition),
            Ddl::CreateExtension(create) => self.create_extension(create),
            Ddl::AlterExtension { name, change } => self.alter_extension(name, change),
            Ddl::TextSearch(statement) => self.define_text_search(statement),
            Ddl::EventTrigger(statement) => self.define_event_trigger(statement),
            Ddl::Publication(statement) => self.define_publication(statement),
            Ddl::Statistics(statement) => self.define_statistics(statement),
            Ddl::CreateRoutine(create) => self.create_routine(create),
            Ddl::CreateAggregate(create) => self.create_aggregate(create),
            Ddl::CreateCast(create) => self.create_cast(create),
            Ddl::CreateOperator { name, options } => self.create_operator(name, options),
            Ddl::AlterOperator { name, options } => self.alter_operator(name, options),
            Ddl::AlterRoutine { routine, options } => self.alter_routine(routine, options),
            Ddl::CreateTrigger(create) => self.create_trigger(create),
            Ddl::CreateRule(create) => self.create_rule(create),
            Ddl::CreatePolicy(create) => self.create_policy(create),
            Ddl::AlterPolicy(clauses) => self.alter_policy(clauses),
            Ddl::AlterObject { object, change } => self.alter_object(object, change),
            Ddl::Drop {
                objects,
                if_exists,
                cascade,
                concurrently,
            } => self.drop_named(objects, *if_exists, *cascade, *concurrently),
            Ddl::Comment { object, text } => {
                self.comment(object, text.as_deref().filter(|text| !text.is_empty()))
            }
            Ddl::CreateRole { name, options } => self.create_role(name, options),
            Ddl::AlterRole { role, options } => self.alter_role(role, options),
            Ddl::AlterRoleSetting {
                role,
                database,
                change,
            } => self.alter_role_setting(role, database.as_deref(), change),
            Ddl::Grant(grant) => self.grant(grant),
            Ddl::GrantRole(grant) => self.grant_roles(grant),
            Ddl::DropOwned { roles, cascade } => self.drop_owned(roles, *cascade),
            Ddl::ReassignOwned { roles, to } => self.reassign_owned(roles, to),
        }
    }
}

/// The command tag for a verb and a kind of object.
macro_rules! tag_for {
    ($verb:literal, $object:expr) => {
        match $object {
            ObjectName::Relation(ast::RelationKind::Index, _) => concat!($verb, " INDEX"),
            ObjectName::Relation(ast::RelationKind::Sequence, _) => concat!($verb, " SEQUENCE"),
            ObjectName::Relation(ast::RelationKind::View, _) => concat!($verb, " VIEW"),
            ObjectName::Relation(ast::RelationKind::MaterializedView, _) => {
                concat!($verb, " MATERIALIZED VIEW")
            }
            ObjectName::Relation(ast::RelationKind::CompositeType, _) | ObjectName::Type(_) => {
                concat!($verb, " TYPE")
            }
            ObjectName::Relation(..)
            | ObjectName::Column { .. }
            | ObjectName::Constraint { .. } => {
                concat!($verb, " TABLE")
            }
            ObjectName::Trigger { .. } => concat!($verb, " TRIGGER"),
            ObjectName::Rule { .. } => concat!($verb, " RULE"),
            ObjectName::Policy { .. } => concat!($verb, " POLICY"),
            ObjectName::Domain(_) | ObjectName::DomainConstraint { .. } => {
                concat!($verb, " DOMAIN")
            }
            ObjectName::EventTrigger(_) => concat!($verb, " EVENT TRIGGER"),
            ObjectName::Publication(_) => concat!($verb, " PUBLICATION"),
            ObjectName::Statistics(_) => concat!($verb, " STATISTICS"),
            ObjectName::Collation(_) => concat!($verb, " COLLATION"),
            ObjectName::TextSearch(TextSearchKind::Configuration, _) => {
                concat!($verb, " TEXT SEARCH CONFIGURATION")
            }
            ObjectName::TextSearch(TextSearchKind::Dictionary, _) => {
                concat!($verb, " TEXT SEARCH DICTIONARY")
            }
            ObjectName::Routine(routine) => match routine.kind {
                RoutineKind::Function => concat!($verb, " FUNCTION"),
                RoutineKind::Procedure => concat!($verb, " PROCEDURE"),
                RoutineKind::Aggregate => concat!($verb, " AGGREGATE"),
                RoutineKind::Any => concat!($verb, " ROUTINE"),
            },
            ObjectName::Cast(_) => concat!($verb, " CAST"),
            ObjectName::Operator(_) => concat!($verb, " OPERATOR"),
            ObjectName::LargeObject(_) => concat!($verb, " LARGE OBJECT"),
            ObjectName::Schema(_) => concat!($verb, " SCHEMA"),
            ObjectName::Extension(_) => concat!($verb, " EXTENSION"),
            ObjectName::Database(_) => concat!($verb, " DATABASE"),
            ObjectName::Role(_) => concat!($verb, " ROLE"),
        }
    };
}

fn tag(statement: &Ddl) -> &'static str {
    match statement {
        Ddl::CreateTable(_) => "CREATE TABLE",
        Ddl::CreateTableAs(create) if create.materialized_view => "CREATE MATERIALIZED VIEW",
        Ddl::CreateTableAs(_) => "CREATE TABLE AS",
        Ddl::CreateIndex(_) => "CREATE INDEX",
        Ddl::CreateView(_) => "CREATE VIEW",
        Ddl::CreateSequence(_) => "CREATE SEQUENCE",
        Ddl::AlterRelation(alter) => tag_for!(
            "ALTER",
            &ObjectName::Relation(alter.kind, alter.name.clone())
        ),
        Ddl::Truncate { .. } => "TRUNCATE TABLE",
        Ddl::Refresh { .. } => "REFRESH MATERIALIZED VIEW",
        Ddl::Reindex { .. } => "REINDEX",
        Ddl::CreateSchema { .. } => "CREATE SCHEMA",
        Ddl::CreateType { .. } => "CREATE TYPE",
        Ddl::AlterEnum { .. } => "ALTER TYPE",
        Ddl::CreateDomain(_) => "CREATE DOMAIN",
        Ddl::AlterDomain { .. } => "ALTER DOMAIN",
        Ddl::CreateCollation { .. } => "CREATE COLLATION",
        Ddl::TextSearch(statement) => text_search::tag(statement),
        Ddl::EventTrigger(ast::EventTriggerDdl::Create { .. }) => "CREATE EVENT TRIGGER",
        Ddl::EventTrigger(_) => "ALTER EVENT TRIGGER",
        Ddl::Publication(ast::PublicationDdl::Create { .. }) => "CREATE PUBLICATION",
        Ddl::Publication(_) => "ALTER PUBLICATION",
        Ddl::Statistics(ast::StatisticsDdl::Create(_)) => "CREATE STATISTICS",
        Ddl::Statistics(_) => "ALTER STATISTICS",
        Ddl::CreateExtension(_) => "CREATE EXTENSION",
        Ddl::AlterExtension { .. } => "ALTER EXTENSION",
        Ddl::CreateRoutine(create) if create.procedure => "CREATE PROCEDURE",
        Ddl::CreateRoutine(_) => "CREATE FUNCTION",
        Ddl::CreateAggregate(_) => "CREATE AGGREGATE",
        Ddl::CreateCast(_) => "CREATE CAST",
        Ddl::CreateOperator { .. } => "CREATE OPERATOR",
        Ddl::AlterOperator { .. } => "ALTER OPERATOR",
        Ddl::AlterRoutine { routine, .. } => {
            tag_for!("ALTER", &ObjectName::Routine(routine.clone()))
        }
        Ddl::CreateTrigger(_) => "CREATE TRIGGER",
        Ddl::CreateRule(_) => "CREATE RULE",
        Ddl::CreatePolicy(_) => "CREATE POLICY",
        Ddl::AlterPolicy(_) => "ALTER POLICY",
        Ddl::AlterObject { object, .. } => tag_for!("ALTER", object),
        Ddl::Drop { objects, .. } => objects
            .first()
            .map_or("DROP", |object| tag_for!("DROP", object)),
        Ddl::Comment { .. } => "COMMENT",
        Ddl::CreateRole { .. } => "CREATE ROLE",
        Ddl::AlterRole { .. } | Ddl::AlterRoleSetting { .. } => "ALTER ROLE",
        Ddl::Grant(ast::Grant {
            target: ast::GrantTarget::Future { .. },
            ..
        }) => "ALTER DEFAULT PRIVILEGES",
        Ddl::Grant(grant) if grant.grant => "GRANT",
        Ddl::Grant(_) => "REVOKE",
        Ddl::GrantRole(grant) if grant.grant => "GRANT ROLE",
        Ddl::GrantRole(_) => "REVOKE ROLE",
        Ddl::DropOwned { .. } => "DROP OWNED",
        Ddl::ReassignOwned { .. } => "REASSIGN OWNED",
    }
}
