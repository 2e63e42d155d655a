//! What objects of every kind can undergo: a new name, schema, owner or comment.

use std::sync::Arc;

use lockpoint_planner::ast::{ObjectChange, ObjectName, RoleName};
use lockpoint_planner::catalog::{Constraint, Definition, Object, Relation, RelationKind};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, bail, error};

use super::Editor;
use super::column::check_names;
use super::editor::relation_exists;
use super::maintenance::holds_rows;

impl Editor<'_> {
    pub fn alter_object(&self, name: &ObjectName, change: &ObjectChange) -> Result<()> {
        if let (ObjectName::Role(role), ObjectChange::Rename(new_name)) = (name, change) {
            return self.rename_role(role, new_name);
        }
        if let (ObjectName::LargeObject(oid), ObjectChange::Owner(role)) = (name, change) {
            return self.transfer_large_object(*oid, self.role_oid(role)?);
        }
        let object = self.object(self.locate(name, TableMode::AccessExclusive)?.oid)?;
        if matches!(name, ObjectName::Type(_))
            && object
                .as_relation()
                .is_some_and(|relation| relation.kind != RelationKind::Composite)
        {
            return Err(
                error!(WRONG_OBJECT_TYPE, "{} is a table's row type", object.name())
                    .hint("Use ALTER TABLE instead."),
            );
        }
        match change {
            ObjectChange::Rename(_) if object.cloned_from().is_some() => {
                let error = error!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot rename trigger \"{}\" of a partition",
                    object.name()
                );
                Err(error.hint("Rename the trigger on the partitioned table instead."))
            }
            ObjectChange::Rename(new_name) => {
                for clone in self.catalog().clones(object.oid()) {
                    self.rename(&*self.object(clone)?, new_name)?;
                }
                self.rename(&object, new_name)
            }
            ObjectChange::SetSchema(schema) => self.move_object(object.oid(), schema),
            ObjectChange::Owner(role) => self.set_owner(object.oid(), role),
        }
    }

    /// Claims the name that an object is to have in a schema.
    fn claim_for(&self, object: &Object, schema: Oid, name: &str) -> Result<()> {
        if object.as_relation().is_some() && !self.claim_relation_name(schema, name)? {
            return Err(relation_exists(name));
        }
        if object.defined_type().is_some() {
            self.claim_type_name(schema, name)?;
        }
        match &object.definition {
            Definition::Schema(_) => self.claim_schema_name(name),
            Definition::Operator(operator)
                if self
                    .claim_operator(schema, name, &operator.operands)?
                    .is_some() =>
            {
                bail!(
                    UNIQUE_VIOLATION,
                    "operator {name} already exists with the same argument types"
                )
            }
            Definition::EventTrigger(_) => self.claim_event_trigger_name(name),
            Definition::Publication(_) => self.claim_publication_name(name),
            Definition::Statistics(_) => self.claim_statistics_name(schema, name),
            Definition::Collation(_) => self.claim_collation_name(schema, name),
            Definition::TextSearch(object) => self
                .claim_text_search_name(object.kind(), schema, name)
                .map_err(|error| match error.state() {
                    lockpoint_types::SqlState::UNIQUE_VIOLATION => {
                        error!(DUPLICATE_OBJECT, "{}", error.message())
                    }
                    _ => error,
                }),
            Definition::Function(function)
                if self.claim_signature(schema, name, function)?.is_some() =>
            {
                bail!(
                    DUPLICATE_FUNCTION,
                    "function {name} already exists with the same argument types"
                )
            }
            Definition::Trigger(trigger)
                if self
                    .catalog()
                    .triggers(trigger.table)
                    .any(|other| other.name == name && other.oid != trigger.oid) =>
            {
                bail!(
                    DUPLICATE_OBJECT,
                    "trigger \"{name}\" for relation \"{}\" already exists",
                    self.relation(trigger.table)?.name
                )
            }
            Definition::Rule(rule) => self.check_rule_name(&*self.relation(rule.table)?, name),
            Definition::Policy(policy) => {
                self.check_policy_name(&*self.relation(policy.table)?, name)
            }
            Definition::Constraint(constraint) => {
                self.check_constraint_name(constraint.parent, name)
            }
            _ => Ok(()),
        }
    }

    fn rename(&self, object: &Object, name: &str) -> Result<()> {
        if object.as_extension().is_some() || object.as_operator().is_some() {
            return Err(Error::syntax(
                "an extension or an operator cannot be renamed",
            ));
        }
        self.require_to_rename(object)?;
        self.claim_for(object, object.schema(), name)?;
        self.check_no_text_names(object.oid())?;
        let mut object = self.check_out(object.oid())?;
        name.clone_into(object.definition.name_mut());
        self.install(object);
        Ok(())
    }

    /// An index and the constraint that it enforces always have one name.
    pub fn rename_relation(&self, relation: &Relation, name: &str) -> Result<()> {
        self.rename(&*self.object(relation.oid)?, name)?;
        let catalog = self.catalog();
        let enforced = relation.as_index().and_then(|index| {
            catalog
                .constraints(index.table)
                .find(|constraint| constraint.index() == Some(relation.oid))
        });
        if let Some(constraint) = enforced {
            self.rename(&*self.object(constraint.oid)?, name)?;
        }
        Ok(())
    }

    pub fn rename_constraint(&self, parent: Oid, from: &str, to: &str) -> Result<()> {
        let constraint: Arc<Constraint> = self.constraint_named(parent, from)?;
        match constraint.index() {
            Some(index) => self.rename_relation(&*self.relation(index)?, to),
            None => self.rename(&*self.object(constraint.oid)?, to),
        }
    }

    pub fn rename_column(&self, relation: &Relation, from: &str, to: &str) -> Result<()> {
        let position = super::lookup::column_position(relation, from)?;
        if relation.column_position(to).is_some() {
            bail!(
                DUPLICATE_COLUMN,
                "column \"{to}\" of relation \"{}\" already exists",
                relation.name
            );
        }

        self.check_no_text_names(relation.oid)?;
        let mut object = self.check_out(relation.oid)?;
        if let Definition::Relation(relation) = &mut object.definition {
            to.clone_into(&mut Arc::make_mut(relation).columns[position].name);
            check_names(&relation.columns, holds_rows(relation))?;
        }
        self.install(object);
        self.reshape_stored_rows(relation.oid)
    }

    pub fn move_object(&self, oid: Oid, schema_name: &str) -> Result<()> {
        let object = self.object(oid)?;
        let temporary = self.runner.temp_schema();
        if schema_name.starts_with("pg_temp") || Some(object.schema()) == temporary {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot move objects into or out of temporary schemas"
            );
        }
        if object
            .as_relation()
            .and_then(|relation| relation.as_sequence())
            .is_some_and(|sequence| sequence.owned_by.is_some())
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot move an owned sequence into another schema"
            );
        }
        let schema = self
            .runner
            .with_planner(|context| context.schema(schema_name))?;
        if schema == object.schema() {
            return Ok(());
        }
        self.check_open_to_users(schema, object.name())?;
        let moved = match object.as_extension() {
            Some(extension) => self.relocated_with(extension)?,
            None => self.with_satellites(oid),
        };
        for oid in moved {
            self.check_no_text_names(oid)?;
            let mut object = self.check_out(oid)?;
            self.claim_for(&object, schema, object.name())?;
            let home = object.definition.schema_mut();
            *home.ok_or_else(|| Error::syntax("this kind of object is in no schema"))? = schema;
            self.put(object)?;
        }
        Ok(())
    }

    pub fn set_owner(&self, oid: Oid, role: &RoleName) -> Result<()> {
        let owner = self.role_oid(role)?;
        self.require_to_transfer(&*self.object(oid)?, owner)?;
        for oid in self.with_satellites(oid) {
            let mut object = self.check_out(oid)?;
            self.check_may_own(&object, owner)?;
            object.transfer_to(owner);
            self.install(object);
        }
        Ok(())
    }

    pub fn comment(&self, name: &ObjectName, text: Option<&str>) -> Result<()> {
        let text = text.map(str::to_owned);
        match name {
            ObjectName::Database(name) => self.edit_database(name, |database| {
                self.require_owner_of_database(database)?;
                database.comment = text;
                Ok(())
            })?,
            ObjectName::LargeObject(oid) => self.comment_on_large_object(*oid, text.as_deref())?,
            ObjectName::Role(name) => self.edit_role(name, |role| {
                self.require_to_manage(role, "comment on role")?;
                role.comment = text;
                Ok(())
            })?,
            _ => {
                let address = self.locate(name, TableMode::ShareUpdateExclusive)?;
                let mut object = self.check_out_annotated(address.oid)?;
                let key = address.column.map_or(0, |position| position + 1);
                object.comments.remove(&key);
                object.comments.extend(text.map(|text| (key, text)));
                self.install(object);
            }
        }
        Ok(())
    }

    /// [`Editor::check_out`] for a comment or grant, which the built-in extension may have too: dumps give it one.
    pub fn check_out_annotated(&self, oid: Oid) -> Result<Object> {
        if self.object(oid)?.as_extension().is_none() {
            return self.check_out(oid);
        }
        self.runner.lock_catalog_object(oid)?;
        self.object(oid).map(Arc::unwrap_or_clone)
    }
}
