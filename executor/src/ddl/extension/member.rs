//! Which objects belong to an extension, and what follows from that.

use lockpoint_planner::ast::ObjectName;
use lockpoint_planner::catalog::{
    Address, ConfigurationTable, Dependency, DependentPart, Extension, Object,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, bail};

use super::scripted_extension;
use crate::ddl::Editor;
use crate::ddl::drop::Target;
use crate::runner::Runner;

fn membership_of(extension: Oid) -> Dependency {
    Dependency {
        on: Address::whole(extension),
        part: DependentPart::Whole,
        automatic: true,
    }
}

/// `pg_extension_config_dump`.
pub(crate) fn mark_as_configuration(runner: &Runner, table: Oid, condition: &str) -> Result<()> {
    let Some(extension) = scripted_extension(runner) else {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "pg_extension_config_dump() can only be called from an SQL script executed by CREATE EXTENSION"
        );
    };
    let editor = Editor::new(runner);
    let object = editor.object(table)?;
    if runner.catalog().extension_of(&object) != Some(extension) {
        bail!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "table \"{}\" is not a member of the extension being created",
            object.name()
        );
    }
    let marked = ConfigurationTable {
        table,
        condition: condition.to_owned(),
    };
    editor
        .set(extension, |extension: &mut Extension| {
            match extension
                .configuration
                .iter_mut()
                .find(|it| it.table == table)
            {
                Some(earlier) => *earlier = marked,
                None => extension.configuration.push(marked),
            }
        })
        .map(drop)
}

impl Editor<'_> {
    /// For a new object. The parts of a table belong to the table, and what is temporary to the session.
    pub(in crate::ddl) fn enrol(&self, object: &mut Object) {
        if object.parent().is_none() && Some(object.schema()) != self.runner.temp_schema() {
            object
                .dependencies
                .extend(self.extension.map(membership_of));
        }
    }

    pub(super) fn add_member(&self, extension: Oid, name: &ObjectName) -> Result<()> {
        let mut object = self.check_out(self.locate(name, TableMode::ShareUpdateExclusive)?.oid)?;
        let described = self.describe(Target::Object(object.oid()));
        if let Some(other) = self.catalog().extension_of(&object) {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "{described} is already a member of extension \"{}\"",
                self.object(other)?.name()
            );
        }
        if object.parent().is_some() || object.as_extension().is_some() {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "cannot add an object of this type to an extension"
            );
        }
        if self
            .catalog()
            .extension(extension)
            .is_some_and(|extension| extension.schema == object.oid())
        {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot add {described} to the extension, because the schema contains the extension"
            );
        }
        // What is built in can have no dependents.
        self.check_out(extension)?;
        object.dependencies.push(membership_of(extension));
        self.install(object);
        Ok(())
    }

    pub(super) fn drop_member(&self, extension: Oid, name: &ObjectName) -> Result<()> {
        let oid = self.locate(name, TableMode::ShareUpdateExclusive)?.oid;
        let mut object = self.check_out(oid)?;
        if self.catalog().extension_of(&object) != Some(extension) {
            let described = self.describe(Target::Object(oid));
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "{described} is not a member of extension \"{}\"",
                self.object(extension)?.name()
            );
        }
        object
            .dependencies
            .retain(|dependency| *dependency != membership_of(extension));
        self.install(object);
        self.set(extension, |extension: &mut Extension| {
            extension.configuration.retain(|marked| marked.table != oid);
            extension
                .initial_grants
                .retain(|initial| initial.member != oid);
        })
        .map(drop)
    }

    /// The extension, and all that moves with it to another schema.
    pub(in crate::ddl) fn relocated_with(&self, extension: &Extension) -> Result<Vec<Oid>> {
        let catalog = self.catalog();
        let members: Vec<_> = catalog
            .members_of(extension.oid)
            .filter(|member| member.schema() != 0)
            .collect();
        if extension.is_pinned
            || members
                .iter()
                .any(|member| member.schema() != extension.schema)
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "extension \"{}\" does not support SET SCHEMA",
                extension.name
            );
        }
        let mut moved: Vec<Oid> = members
            .iter()
            .flat_map(|member| self.with_satellites(member.oid()))
            .collect();
        moved.push(extension.oid);
        moved.sort();
        moved.dedup();
        Ok(moved)
    }
}
