//! Who may change which definition, where privileges are enforced.
//!
//! The rules hang on the few operations that all statements are made of, so a new statement obeys them unasked:
//!
//! - To find an object for a change ([`Editor::open_own`], [`Editor::locate`]) takes its ownership. That is checked
//!   before the lock is asked for, so that no stranger can hold up a table.
//! - To put an object into a schema takes `CREATE` there.
//! - To install a definition takes the right to use what it newly refers to.

use lockpoint_planner::catalog::{
    Aggregation, Definition, Extent, FunctionRef, Object, Privilege, Relation, RelationKind,
};
use lockpoint_types::{Oid, Result, Type, TypeCatalog, bail};

use super::Editor;
use super::editor::is_built_in;
use crate::instance::BOOTSTRAP_ROLE;

impl Editor<'_> {
    /// Whether `MAINTAIN` on a user's table, or on the table of an index, stands in for owning it.
    pub fn holds_maintain(&self, oid: Oid) -> Result<bool> {
        let Some(rights) = self.runner.limited_rights() else {
            return Ok(false);
        };
        let table = self.object(self.object(oid)?.parent().unwrap_or(oid))?;
        Ok(!is_built_in(oid) && rights.may(Privilege::Maintain, &table, &Extent::Whole))
    }

    pub fn require_to_maintain(&self, oid: Oid) -> Result<()> {
        if self.holds_maintain(oid)? {
            Ok(())
        } else {
            self.require_owner(oid)
        }
    }

    /// Maintenance runs the owner's expressions, which must not get the rights of whoever asks for it.
    pub fn as_owner_of(&self, oid: Oid, work: impl FnOnce() -> Result<()>) -> Result<()> {
        if !self.runner.enforces_privileges() {
            return work();
        }
        let table = self.object(oid)?.parent().unwrap_or(oid);
        self.runner.acting_as_owner_of(table, work)
    }

    /// An index, constraint, trigger or policy is its table's owner's.
    pub fn require_owner(&self, oid: Oid) -> Result<()> {
        let Some(rights) = self.runner.limited_rights() else {
            return Ok(());
        };
        let object = self.object(oid)?;
        if let Some(cast) = object.as_cast() {
            return self.require_owner_of_either(cast.from, cast.to);
        }
        let whole = self.object(object.parent().unwrap_or(oid))?;
        if !rights.includes(whole.owner) {
            let named = if object.as_relation().is_some() {
                &object
            } else {
                &whole
            };
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must be owner of {} {}",
                named.kind_noun(),
                named.name()
            );
        }
        Ok(())
    }

    /// For `CREATE OR REPLACE`. An extension's script must not adopt what a stranger has laid in wait for it.
    pub fn require_to_replace(&self, oid: Oid) -> Result<()> {
        let object = self.object(oid)?;
        if let Some(extension) = self.extension
            && self.catalog().extension_of(&object) != Some(extension)
        {
            let name = self.object(extension)?.name().to_owned();
            let described = self.describe(super::drop::Target::Object(oid));
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "{described} is not a member of extension \"{name}\""
            );
        }
        self.require_owner(oid)
    }

    /// For an object that the statement names.
    pub fn require_to_change(&self, oid: Oid) -> Result<()> {
        let owns_schema = || {
            let catalog = self.catalog();
            let schema = catalog
                .object(oid)
                .and_then(|object| catalog.object(object.schema()));
            schema.is_some_and(|schema| self.runner.has_rights_of(schema.owner))
        };
        match self.command {
            // These go by grant options.
            "GRANT" | "REVOKE" => Ok(()),
            // These name a table, and leave it in its schema.
            "DROP TRIGGER" | "DROP POLICY" | "DROP RULE" => self.require_owner(oid),
            command if command.starts_with("DROP") && owns_schema() => Ok(()),
            _ => self.require_owner(oid),
        }
    }

    pub fn require_to_create_in(&self, schema: Oid) -> Result<()> {
        if Some(schema) == self.runner.temp_schema() {
            return self.runner.require_on_database(Privilege::Temporary);
        }
        self.runner
            .require(&[Privilege::Create], schema, &Extent::Whole)
    }

    /// For `CREATE TABLE ... LIKE`.
    pub fn require_to_copy(&self, model: &Relation) -> Result<()> {
        let needed = if model.kind == RelationKind::Composite {
            Privilege::Usage
        } else {
            Privilege::Select
        };
        self.runner.require(&[needed], model.oid, &Extent::Whole)
    }

    /// A new name is as good as a new object.
    pub fn require_to_rename(&self, object: &Object) -> Result<()> {
        match &object.definition {
            Definition::Schema(_) => self.runner.require_on_database(Privilege::Create),
            Definition::Type(_) => Ok(()),
            _ if object.parent().is_some() || object.schema() == 0 => Ok(()),
            _ => self.require_to_create_in(object.schema()),
        }
    }

    /// An owner may give an object only to a role that it could become, and that could have created it.
    pub fn require_to_transfer(&self, object: &Object, owner: Oid) -> Result<()> {
        if object.owner == owner || self.runner.limited_rights().is_none() {
            return Ok(());
        }
        self.runner.require_membership(owner)?;
        match object.schema() {
            0 => self.runner.require_on_database(Privilege::Create),
            schema if Some(schema) == self.runner.temp_schema() => Ok(()),
            schema => self
                .runner
                .require_of(owner, &[Privilege::Create], schema, &Extent::Whole),
        }
    }

    /// Checks what a definition has that its previous version had not.
    pub fn require_to_install(&self, object: &Object) -> Result<()> {
        if !self.runner.enforces_privileges() {
            return Ok(());
        }
        let catalog = self.catalog();
        let previous = catalog.object(object.oid());
        let served = |object: &Object| object.as_relation()?.as_sequence()?.owned_by;
        if let Some((table, _)) =
            served(object).filter(|&column| previous.and_then(|it| served(it)) != Some(column))
            && self.object(table)?.owner != object.owner
        {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "sequence must have same owner as table it is linked to"
            );
        }
        let previous = previous.map(|previous| &previous.definition);

        let known_types = previous.map(declared_types).unwrap_or_default();
        for ty in declared_types(&object.definition)
            .into_iter()
            .filter(|ty| !known_types.contains(ty))
        {
            // A table's row type has no privileges of its own.
            let definer = catalog.type_definer(ty).filter(|it| {
                it.as_relation()
                    .is_none_or(|it| it.kind == RelationKind::Composite)
            });
            if let Some(definer) = definer {
                self.runner
                    .require(&[Privilege::Usage], definer.oid(), &Extent::Whole)?;
            }
        }
        let known_functions = previous.map(called_functions).unwrap_or_default();
        for function in called_functions(&object.definition)
            .into_iter()
            .filter(|it| !known_functions.contains(it))
        {
            self.runner.require_execute(function)?;
        }

        match (&object.definition, previous) {
            (Definition::Function(_), Some(Definition::Function(before))) if before.leakproof => {
                Ok(())
            }
            (Definition::Function(function), _) if function.leakproof => {
                self.runner.require_superuser("define a leakproof function")
            }
            (Definition::Cast(cast), None) => self.require_owner_of_either(cast.from, cast.to),
            (Definition::Relation(index), None) if index.as_index().is_some() => {
                self.require_to_create_in(index.schema)
            }
            _ => Ok(()),
        }
    }

    fn require_owner_of_either(&self, from: Type, to: Type) -> Result<()> {
        let catalog = self.catalog();
        let is_owned = |ty| {
            self.runner.has_rights_of(
                catalog
                    .type_definer(ty)
                    .map_or(BOOTSTRAP_ROLE, |it| it.owner),
            )
        };
        if !is_owned(from) && !is_owned(to) {
            let [from, to] = [from, to].map(|ty| catalog.type_name(ty, -1));
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must be owner of type {from} or type {to}"
            );
        }
        Ok(())
    }
}

/// The types that its author needs `USAGE` on.
fn declared_types(definition: &Definition) -> Vec<Type> {
    use lockpoint_planner::catalog::UserTypeKind::Domain;
    match definition {
        Definition::Relation(relation) if relation.as_index().is_none() => relation
            .live_columns()
            .map(|(_, column)| column.ty)
            .collect(),
        Definition::Function(function) => {
            let parameters = function.parameters.iter().map(|parameter| parameter.ty);
            let state = function
                .aggregation
                .as_ref()
                .map(|aggregation| aggregation.state);
            parameters.chain([function.returns]).chain(state).collect()
        }
        Definition::Type(user_type) if let Domain(domain) = &user_type.kind => vec![domain.base],
        Definition::Cast(cast) => vec![cast.from, cast.to],
        Definition::Operator(operator) => operator.operands.clone(),
        _ => Vec::new(),
    }
}

/// The functions that its author needs `EXECUTE` on.
fn called_functions(definition: &Definition) -> Vec<Oid> {
    let defined = |function: &FunctionRef| match function {
        FunctionRef::Defined(oid) => Some(*oid),
        FunctionRef::BuiltIn { .. } => None,
    };
    match definition {
        Definition::Trigger(trigger) => vec![trigger.function],
        Definition::Operator(operator) => operator.function.iter().filter_map(defined).collect(),
        Definition::Function(function) => function
            .aggregation
            .iter()
            .flat_map(Aggregation::functions)
            .filter_map(defined)
            .collect(),
        _ => Vec::new(),
    }
}
