//! From the names in a statement to locked objects.

use std::sync::Arc;

use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::ast::{
    self, ObjectName, ParameterMode, ParameterType, QualifiedName, RoutineKind, RoutineName,
};
use lockpoint_planner::catalog::{
    Address, Constraint, Extent, Function, Persistence, Privilege, Relation, RelationKind,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Type, bail, error};

use super::Editor;
use crate::runner::Runner;

/// Finds and locks a relation. If the name comes to mean another one during the wait, that one is locked too.
pub(crate) fn open_relation(
    runner: &Runner,
    name: &QualifiedName,
    mode: TableMode,
) -> Result<Arc<Relation>> {
    open_with(runner, name, |relation| {
        runner.lock_relation(relation.oid, mode)
    })
}

pub(super) fn open_with(
    runner: &Runner,
    name: &QualifiedName,
    lock: impl Fn(&Relation) -> Result<()>,
) -> Result<Arc<Relation>> {
    let find = || {
        runner.with_planner(|context| {
            context
                .check_schema(name)
                .and_then(|()| context.relation(name).cloned())
        })
    };
    runner.refresh_catalog();
    let mut relation = find()?;
    loop {
        if relation.persistence == Persistence::Temporary
            && Some(relation.schema) != runner.temp_schema()
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot access temporary tables of other sessions"
            );
        }
        lock(&relation)?;
        if std::mem::replace(&mut relation, find()?).oid == relation.oid {
            return Ok(relation);
        }
    }
}

/// Whether an error says only that something named does not exist, which `IF EXISTS` tolerates.
pub(super) fn is_absence(error: &Error) -> bool {
    use lockpoint_types::SqlState as State;
    [
        State::UNDEFINED_TABLE,
        State::UNDEFINED_OBJECT,
        State::UNDEFINED_FUNCTION,
        State::INVALID_SCHEMA_NAME,
    ]
    .contains(&error.state())
}

pub(super) fn kind_of(relation: &Relation) -> ast::RelationKind {
    match relation.kind {
        RelationKind::Table | RelationKind::System { .. } => ast::RelationKind::Table,
        RelationKind::Index(_) => ast::RelationKind::Index,
        RelationKind::Sequence(_) => ast::RelationKind::Sequence,
        RelationKind::View(_) => ast::RelationKind::View,
        RelationKind::MaterializedView { .. } => ast::RelationKind::MaterializedView,
        RelationKind::Composite => ast::RelationKind::CompositeType,
    }
}

pub(super) fn expect_kind(relation: &Relation, kind: ast::RelationKind) -> Result<()> {
    let expected = match kind {
        _ if kind_of(relation) == kind => return Ok(()),
        ast::RelationKind::Table => "a table",
        ast::RelationKind::Index => "an index",
        ast::RelationKind::Sequence => "a sequence",
        ast::RelationKind::View => "a view",
        ast::RelationKind::MaterializedView => "a materialized view",
        ast::RelationKind::CompositeType => "a composite type",
    };
    bail!(WRONG_OBJECT_TYPE, "\"{}\" is not {expected}", relation.name)
}

pub(super) fn column_position(relation: &Relation, name: &str) -> Result<usize> {
    relation
        .column_position(name)
        .ok_or_else(|| match super::column::is_system_column(name) {
            true => error!(
                FEATURE_NOT_SUPPORTED,
                "system column \"{name}\" cannot be used here"
            ),
            false => error!(
                UNDEFINED_COLUMN,
                "column \"{name}\" of relation \"{}\" does not exist", relation.name
            ),
        })
}

pub(crate) fn parameter_type(context: PlannerContext, ty: &ParameterType) -> Result<Type> {
    match ty {
        ParameterType::Named(name) => Ok(context.resolve_type(name)?.0),
        ParameterType::OfColumn(table, column) => {
            let table = context.relation(table)?;
            Ok(table.columns[column_position(table, column)?].ty)
        }
    }
}

/// Finds a routine that a user has defined.
pub(crate) fn find_routine(
    context: PlannerContext,
    routine: &RoutineName,
) -> Result<Arc<Function>> {
    let RoutineName {
        kind,
        name,
        parameters,
    } = routine;
    let (noun, kinds): (_, &[u8]) = match kind {
        RoutineKind::Function => ("function", b"fa"),
        RoutineKind::Procedure => ("procedure", b"p"),
        RoutineKind::Aggregate => ("aggregate", b"a"),
        RoutineKind::Any => ("function", b"fap"),
    };
    let inputs = |parameters: &Vec<ast::Parameter>| {
        let inputs = parameters
            .iter()
            .filter(|parameter| parameter.mode != ParameterMode::Out);
        inputs
            .map(|parameter| parameter_type(context, &parameter.ty))
            .collect::<Result<Vec<_>>>()
    };
    let types = parameters.as_ref().map(inputs).transpose()?;
    let is_of_kind = |function: &Function| kinds.contains(&function.kind());
    let matches = |function: &&Arc<Function>| match &types {
        Some(types) => [
            Vec::from_iter(function.inputs()),
            Vec::from_iter(function.call_parameters()),
        ]
        .iter()
        .any(|parameters| {
            parameters
                .iter()
                .map(|parameter| parameter.ty)
                .eq(types.iter().copied())
        }),
        None => is_of_kind(function),
    };
    context.check_schema(name)?;
    let found = context.search(name, |schema| {
        Some(
            context
                .catalog
                .functions_named(schema, &name.name)
                .filter(matches)
                .collect::<Vec<_>>(),
        )
        .filter(|found| !found.is_empty())
    })?;
    let list = |types: &Vec<Type>| {
        types
            .iter()
            .map(|&ty| context.type_name(ty))
            .collect::<Vec<_>>()
            .join(", ")
    };
    match (
        found.as_deref().unwrap_or_default(),
        types.as_ref().map(list),
    ) {
        ([function], _) if is_of_kind(function) => Ok(Arc::clone(function)),
        ([_], types) => {
            let article = if *kind == RoutineKind::Aggregate {
                "an"
            } else {
                "a"
            };
            bail!(
                WRONG_OBJECT_TYPE,
                "{name}({}) is not {article} {noun}",
                types.unwrap_or_default()
            )
        }
        ([], Some(types)) => bail!(UNDEFINED_FUNCTION, "{noun} {name}({types}) does not exist"),
        ([], None) => bail!(
            UNDEFINED_FUNCTION,
            "could not find a {noun} named \"{name}\""
        ),
        _ => Err(
            error!(AMBIGUOUS_FUNCTION, "{noun} name \"{name}\" is not unique").hint(format!(
                "Specify the argument list to select the {noun} unambiguously."
            )),
        ),
    }
}

impl Editor<'_> {
    pub fn open(&self, name: &QualifiedName, mode: TableMode) -> Result<Arc<Relation>> {
        open_relation(self.runner, name, mode)
    }

    /// Opens a relation that the statement will change.
    pub fn open_own(&self, name: &QualifiedName, mode: TableMode) -> Result<Arc<Relation>> {
        self.open_if(name, mode, |oid| self.require_to_change(oid))
    }

    /// [`Editor::open_own`] for a change that a privilege on any of its columns allows to others than the owner.
    pub fn open_by(
        &self,
        privilege: Privilege,
        name: &QualifiedName,
        mode: TableMode,
    ) -> Result<Arc<Relation>> {
        self.open_if(name, mode, |oid| {
            self.runner.require(&[privilege], oid, &Extent::ANY_COLUMN)
        })
    }

    /// [`Editor::open_own`] for `REINDEX` and `REFRESH`, which must go on [as the owner](Editor::as_owner_of).
    pub fn open_to_maintain(&self, name: &QualifiedName) -> Result<Arc<Relation>> {
        self.open_if(name, TableMode::AccessExclusive, |oid| {
            if self.holds_maintain(oid)? {
                Ok(())
            } else {
                self.require_to_change(oid)
            }
        })
    }

    fn open_if(
        &self,
        name: &QualifiedName,
        mode: TableMode,
        check: impl Fn(Oid) -> Result<()>,
    ) -> Result<Arc<Relation>> {
        open_with(self.runner, name, |relation| {
            check(relation.oid)?;
            if super::editor::is_built_in(relation.oid) {
                bail!(
                    INSUFFICIENT_PRIVILEGE,
                    "permission denied: \"{}\" is a system catalog",
                    relation.name
                );
            }
            // A table is always locked before its index, as by the statements that use both.
            if let Some(index) = relation
                .as_index()
                .filter(|_| mode == TableMode::AccessExclusive)
            {
                self.lock(index.table, mode)?;
            }
            self.lock(relation.oid, mode)
        })
    }

    pub fn find_constraint(&self, parent: Oid, name: &str) -> Option<Arc<Constraint>> {
        self.catalog()
            .constraints(parent)
            .find(|constraint| constraint.name == name)
            .cloned()
    }

    pub fn constraint_named(&self, parent: Oid, name: &str) -> Result<Arc<Constraint>> {
        let owner = self.object(parent)?;
        let noun = if owner.as_relation().is_some() {
            "relation"
        } else {
            "domain"
        };
        self.find_constraint(parent, name).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "constraint \"{name}\" of {noun} \"{}\" does not exist",
                owner.name()
            )
        })
    }

    /// The object that defines a type: an enum, domain or range, or the relation of a composite.
    fn type_object(&self, name: &ast::TypeName) -> Result<Oid> {
        let (ty, _) = self
            .runner
            .with_planner(|context| context.resolve_type(name))?;
        let catalog = self.catalog();
        match catalog.type_definer(ty) {
            Some(definer)
                if definer
                    .defined_type()
                    .is_some_and(|defined| defined.ty == ty) =>
            {
                Ok(definer.oid())
            }
            _ => bail!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "type {name} is built in or an array, and cannot be changed or dropped"
            ),
        }
    }

    pub fn domain_named(&self, name: &ast::TypeName) -> Result<Oid> {
        let (ty, _) = self
            .runner
            .with_planner(|context| context.resolve_type(name))?;
        self.catalog()
            .domain(ty)
            .map(|_| ty.0)
            .ok_or_else(|| error!(WRONG_OBJECT_TYPE, "\"{name}\" is not a domain"))
    }

    /// Finds an object of this database, and locks it or else the table that it belongs to.
    pub fn locate(&self, object: &ObjectName, mode: TableMode) -> Result<Address> {
        let oid = match object {
            ObjectName::Relation(kind, name) => {
                let relation = self.open_own(name, mode)?;
                return expect_kind(&relation, *kind).map(|()| Address::whole(relation.oid));
            }
            ObjectName::Column { table, name } => {
                let table = self.open_own(table, mode)?;
                return Ok(Address::column(table.oid, column_position(&table, name)?));
            }
            ObjectName::Constraint { table, name } => {
                self.constraint_named(self.open_own(table, mode)?.oid, name)?
                    .oid
            }
            ObjectName::Trigger { table, name } => {
                let table = self.open_own(table, mode)?;
                let trigger = self
                    .catalog()
                    .triggers(table.oid)
                    .find(|trigger| trigger.name == *name)
                    .map(|trigger| trigger.oid);
                trigger.ok_or_else(|| {
                    error!(
                        UNDEFINED_OBJECT,
                        "trigger \"{name}\" for table \"{}\" does not exist", table.name
                    )
                })?
            }
            ObjectName::Rule { table, name } => {
                self.rule_named(&*self.open_own(table, mode)?, name)?.oid
            }
            ObjectName::Policy { table, name } => {
                self.policy_named(&*self.open_own(table, mode)?, name)?.oid
            }
            ObjectName::Type(name) => self.type_object(name)?,
            ObjectName::EventTrigger(name) => self.event_trigger_named(name)?,
            ObjectName::Publication(name) => self.publication_named(name)?,
            ObjectName::Statistics(name) => self.statistics_named(name)?,
            ObjectName::Domain(name) => self.domain_named(name)?,
            ObjectName::DomainConstraint { domain, name } => {
                self.constraint_named(self.domain_named(domain)?, name)?.oid
            }
            ObjectName::Collation(name) => self
                .runner
                .with_planner(|context| context.collation(name).map(|collation| collation.oid))?,
            ObjectName::Routine(routine) => {
                let function = self
                    .runner
                    .with_planner(|context| find_routine(context, routine))?;
                if self.command == "DROP FUNCTION" {
                    function
                        .refuse_aggregate()
                        .map_err(|it| it.hint("Use DROP AGGREGATE to drop aggregate functions."))?;
                }
                function.oid
            }
            ObjectName::TextSearch(kind, name) => self.text_search_oid(*kind, name)?,
            ObjectName::Cast(types) => self.cast_named(types)?,
            ObjectName::Operator(name) => self.operator_named(name)?,
            ObjectName::LargeObject(_) => {
                return Err(Error::syntax("a large object cannot be named here"));
            }
            ObjectName::Schema(name) => self.runner.with_planner(|context| context.schema(name))?,
            ObjectName::Extension(name) => {
                let extension = self
                    .catalog()
                    .extension_named(name)
                    .map(|extension| extension.oid);
                extension.ok_or_else(|| {
                    error!(UNDEFINED_OBJECT, "extension \"{name}\" does not exist")
                })?
            }
            ObjectName::Database(_) | ObjectName::Role(_) => {
                return Err(Error::syntax("a database or role cannot be named here"));
            }
        };
        self.require_to_change(oid)?;
        self.lock(oid, mode)?;
        self.object(oid).map(|_| Address::whole(oid))
    }
}
