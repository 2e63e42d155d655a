//! The operations that every change of definition is made of, each with the lock that makes it safe.
//!
//! - A new name is locked before it is checked, so two transactions cannot both take it.
//! - An object's definition is locked before it is read for a change, so no change is lost.
//! - What an object comes to depend on is locked against being dropped.

use std::sync::Arc;

use lockpoint_planner::ast::{self, QualifiedName};
use lockpoint_planner::catalog::{
    Catalog, Definition, FIRST_USER_OID, Object, PUBLIC_SCHEMA, Persistence, Relation, RowType,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Severity, SqlState, Type, bail, error};

use crate::runner::Runner;

#[derive(Clone, Copy)]
pub(super) struct Editor<'a> {
    pub runner: &'a Runner,
    /// The tag of the statement that is being run.
    pub command: &'static str,
    /// The extension whose script is running. What is created becomes its member.
    pub extension: Option<Oid>,
}

impl<'a> Editor<'a> {
    /// For a change that no statement spells out.
    pub fn new(runner: &'a Runner) -> Self {
        Editor {
            runner,
            command: "the server",
            extension: None,
        }
    }
}

/// A kind of definition that can be changed in place.
pub(super) trait Editable: Clone {
    fn within(definition: &mut Definition) -> Option<&mut Arc<Self>>;
}

macro_rules! editable {
    ($($variant:ident($kind:ident)),*) => {
        $(impl Editable for lockpoint_planner::catalog::$kind {
            fn within(definition: &mut Definition) -> Option<&mut Arc<Self>> {
                match definition {
                    Definition::$variant(inner) => Some(inner),
                    _ => None,
                }
            }
        })*
    };
}

editable!(
    Relation(Relation),
    Constraint(Constraint),
    Trigger(Trigger),
    Policy(Policy),
    Rule(Rule),
    Type(UserType),
    EventTrigger(EventTrigger),
    Publication(Publication),
    Statistics(StatisticsObject),
    Extension(Extension),
    Function(Function),
    Operator(UserOperator),
    TextSearch(TextSearchObject)
);

pub(super) fn is_built_in(oid: Oid) -> bool {
    oid < FIRST_USER_OID && oid != PUBLIC_SCHEMA
}

fn vanished(oid: Oid) -> Error {
    error!(
        UNDEFINED_OBJECT,
        "the object with OID {oid} was dropped concurrently"
    )
}

impl Editor<'_> {
    pub fn catalog(&self) -> Arc<Catalog> {
        self.runner.catalog()
    }

    pub fn object(&self, oid: Oid) -> Result<Arc<Object>> {
        self.catalog()
            .object(oid)
            .cloned()
            .ok_or_else(|| vanished(oid))
    }

    pub fn relation(&self, oid: Oid) -> Result<Arc<Relation>> {
        self.catalog()
            .relation(oid)
            .cloned()
            .ok_or_else(|| vanished(oid))
    }

    pub fn new_oid(&self) -> Result<Oid> {
        self.runner.instance.shared.new_oid()
    }

    pub fn new_row_type(&self) -> Result<RowType> {
        Ok(RowType {
            ty: Type(self.new_oid()?),
            array: Type(self.new_oid()?),
        })
    }

    pub fn lock(&self, oid: Oid, mode: TableMode) -> Result<()> {
        self.runner.lock_relation(oid, mode)
    }

    pub fn notice(&self, message: impl Into<String>) {
        self.runner.notice(
            Severity::Notice,
            Error::new(SqlState::SUCCESSFUL_COMPLETION, message),
        );
    }

    /// Tells a client that has asked for debugging messages of something that a statement implies.
    pub fn debug(&self, message: String) {
        self.runner.notice(
            Severity::Debug,
            Error::new(
                SqlState::SUCCESSFUL_COMPLETION,
                format!("{} {message}", self.command),
            ),
        );
    }

    /// Turns the error that `IF [NOT] EXISTS` guards against into a notice. As in PostgreSQL, only that of a
    /// duplicate keeps its SQLSTATE.
    pub fn skip_if(&self, tolerated: bool, error: Error) -> Result<()> {
        if !tolerated {
            return Err(error);
        }
        let state = match error.state() {
            duplicate @ (SqlState::DUPLICATE_COLUMN
            | SqlState::DUPLICATE_OBJECT
            | SqlState::DUPLICATE_SCHEMA
            | SqlState::DUPLICATE_TABLE) => duplicate,
            _ => SqlState::SUCCESSFUL_COMPLETION,
        };
        self.runner.notice(
            Severity::Notice,
            Error::new(state, format!("{}, skipping", error.message())),
        );
        Ok(())
    }

    /// Locks a name in a schema, or in the database if `schema` is 0. The caller then checks that it is free.
    pub fn reserve_name(&self, schema: Oid, name: &str) -> Result<()> {
        self.runner.lock_catalog_name(schema, name)
    }

    /// Whether no relation has the name. If so, it stays that way for this transaction.
    pub fn claim_relation_name(&self, schema: Oid, name: &str) -> Result<bool> {
        if self.catalog().relation_named(schema, name).is_none() {
            self.reserve_name(schema, name)?;
        }
        Ok(self.catalog().relation_named(schema, name).is_none())
    }

    pub fn claim_type_name(&self, schema: Oid, name: &str) -> Result<()> {
        self.reserve_name(schema, name)?;
        let catalog = self.catalog();
        // The name of an array type gives way.
        if catalog
            .type_named(schema, name)
            .and_then(|ty| catalog.type_definer(ty))
            .is_some_and(|definer| definer.name() == name)
        {
            bail!(DUPLICATE_OBJECT, "type \"{name}\" already exists");
        }
        Ok(())
    }

    /// The schema in which an object of this name is created.
    pub fn creation_schema(&self, name: &QualifiedName) -> Result<Oid> {
        self.runner
            .with_planner(|context| context.check_database(name))?;
        let first_is_temporary = || {
            self.runner
                .settings()
                .search_path
                .first()
                .is_some_and(|first| first == "pg_temp")
        };
        let schema = match name.schema.as_deref() {
            Some("pg_temp") => self.temp_schema()?,
            Some(schema) => self
                .runner
                .with_planner(|context| context.schema(schema))
                .map_err(|error| error.at(name.at))?,
            None if first_is_temporary() => self.temp_schema()?,
            None => match self.runner.explicit_search_path().first() {
                Some(&schema) => schema,
                None => {
                    return Err(error!(
                        INVALID_SCHEMA_NAME,
                        "no schema has been selected to create in"
                    )
                    .at(name.at));
                }
            },
        };
        self.check_open_to_users(schema, &name.name)?;
        Ok(schema)
    }

    pub fn check_open_to_users(&self, schema: Oid, name: &str) -> Result<()> {
        let schema_name = self.object(schema)?.name().to_owned();
        if is_built_in(schema) {
            return Err(error!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to create \"{schema_name}.{name}\""
            )
            .detail("System catalog modifications are currently disallowed."));
        }
        if schema_name.starts_with("pg_temp_") && Some(schema) != self.runner.temp_schema() {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot create relations in temporary schemas of other sessions"
            );
        }
        self.require_to_create_in(schema)
    }

    /// Where a new relation goes, and how long it lives. `None` if it exists and that is tolerated.
    pub fn place_relation(
        &self,
        name: &QualifiedName,
        persistence: ast::Persistence,
        if_not_exists: bool,
    ) -> Result<Option<(Oid, Persistence)>> {
        let (schema, persistence) = self.relation_home(name, persistence)?;
        if !self.claim_relation_name(schema, &name.name)? {
            return self
                .skip_if(if_not_exists, relation_exists(&name.name))
                .map(|()| None);
        }
        Ok(Some((schema, persistence)))
    }

    pub fn relation_home(
        &self,
        name: &QualifiedName,
        persistence: ast::Persistence,
    ) -> Result<(Oid, Persistence)> {
        let wants_temporary = persistence == ast::Persistence::Temporary;
        let schema = if wants_temporary && name.schema.is_none() {
            self.temp_schema()?
        } else {
            self.creation_schema(name)?
        };
        let persistence = match (persistence, Some(schema) == self.runner.temp_schema()) {
            (ast::Persistence::Temporary, false) => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot create temporary relation in non-temporary schema"
                )
            }
            (ast::Persistence::Unlogged, true) => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "only temporary relations may be created in temporary schemas"
                )
            }
            (_, true) => Persistence::Temporary,
            (ast::Persistence::Unlogged, false) => Persistence::Unlogged,
            (ast::Persistence::Permanent, false) => Persistence::Permanent,
        };
        Ok((schema, persistence))
    }

    /// Adds an object, whose name the caller has claimed.
    pub fn create(&self, definition: Definition) -> Result<()> {
        let mut object = self.new_object(definition)?;
        self.enrol(&mut object);
        if object.as_relation().is_some() {
            self.lock(object.oid(), TableMode::AccessExclusive)?;
        }
        self.put(object)
    }

    pub fn create_relation(&self, relation: Relation) -> Result<Arc<Relation>> {
        if relation.row_type.is_some() {
            self.claim_type_name(relation.schema, &relation.name)?;
        }
        let relation = Arc::new(relation);
        self.create(Definition::Relation(relation.clone()))
            .map(|()| relation)
    }

    /// Installs an object with the dependencies that its definition implies.
    pub fn put(&self, mut object: Object) -> Result<()> {
        self.require_to_install(&object)?;
        object.dependencies = self.dependencies(&object)?;
        for needed in object
            .dependencies
            .iter()
            .map(|dependency| dependency.on.oid)
        {
            if needed != object.oid() && !is_built_in(needed) {
                self.lock(needed, TableMode::AccessShare)?;
                self.object(needed)?;
            }
        }
        self.check_columns_remain(&object)?;
        self.install(object);
        Ok(())
    }

    /// A column may have been dropped while its relation was waited for.
    fn check_columns_remain(&self, object: &Object) -> Result<()> {
        let catalog = self.catalog();
        for needed in object
            .dependencies
            .iter()
            .map(|dependency| dependency.on)
            .filter(|on| on.oid != object.oid())
        {
            if let Some((relation, position)) = catalog.relation(needed.oid).zip(needed.column)
                && relation
                    .columns
                    .get(position)
                    .is_none_or(|column| column.dropped)
            {
                bail!(
                    UNDEFINED_COLUMN,
                    "a column of \"{}\" was dropped concurrently",
                    relation.name
                );
            }
        }
        Ok(())
    }

    /// Installs an object whose dependencies have not changed.
    pub fn install(&self, object: Object) {
        self.runner
            .change_catalog(object.oid(), Some(Arc::new(object)));
    }

    /// A copy of an object's latest definition, which no other transaction can change until this one ends.
    pub fn check_out(&self, oid: Oid) -> Result<Object> {
        if is_built_in(oid) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied: \"{}\" is a system catalog",
                self.object(oid)?.name()
            );
        }
        self.runner.lock_catalog_object(oid)?;
        self.object(oid).map(Arc::unwrap_or_clone)
    }

    pub fn edit<T: Editable>(
        &self,
        oid: Oid,
        change: impl FnOnce(&mut T) -> Result<()>,
    ) -> Result<Arc<T>> {
        let mut object = self.check_out(oid)?;
        let definition = T::within(&mut object.definition)
            .ok_or_else(|| Error::internal("an object was edited as another kind"))?;
        change(Arc::make_mut(definition))?;
        let edited = definition.clone();
        self.put(object).map(|()| edited)
    }

    /// [`Editor::edit`] for a change that cannot fail.
    pub fn set<T: Editable>(&self, oid: Oid, change: impl FnOnce(&mut T)) -> Result<Arc<T>> {
        self.edit(oid, |definition| {
            change(definition);
            Ok(())
        })
    }
}

pub(super) fn relation_exists(name: &str) -> Error {
    error!(DUPLICATE_TABLE, "relation \"{name}\" already exists")
}
