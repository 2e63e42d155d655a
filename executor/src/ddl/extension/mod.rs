//! `CREATE EXTENSION` and `ALTER EXTENSION`.
//!
//! An extension's members are compiled in, or created by its [`script`]. The latter are ordinary objects of the catalog,
//! which go with it: see [`Catalog::extension_of`](lockpoint_planner::catalog::Catalog::extension_of).

mod member;
mod script;

use std::sync::Arc;

use lockpoint_planner::ast::{CreateExtension, ExtensionChange, ObjectName, QualifiedName};
use lockpoint_planner::catalog::{Definition, Extension, Object};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, bail, error};

pub(crate) use self::member::mark_as_configuration;
pub(super) use self::script::scripted_extension;
use super::Editor;
use crate::package::{Control, Package, Step};

/// What holds for the extension that a statement names, and for those that it creates on the way.
#[derive(Clone, Copy, Default)]
struct Cascade<'a> {
    is_allowed: bool,
    schema: Option<&'a str>,
    /// The extensions that wait for this one.
    waiting: &'a [String],
}

impl Editor<'_> {
    pub(super) fn create_extension(&self, create: &CreateExtension) -> Result<()> {
        let name = &create.name;
        if !self.claim_extension_name(name)? {
            return self.skip_if(
                create.if_not_exists,
                error!(DUPLICATE_OBJECT, "extension \"{name}\" already exists"),
            );
        }
        self.refuse_nesting()?;
        let cascade = Cascade {
            is_allowed: create.cascade,
            schema: create.schema.as_deref(),
            waiting: &[],
        };
        self.install_extension(name, create.version.as_deref(), cascade)
            .map(drop)
    }

    /// Returns whether it is free.
    fn claim_extension_name(&self, name: &str) -> Result<bool> {
        if self.catalog().extension_named(name).is_none() {
            self.reserve_name(0, name)?;
        }
        Ok(self.catalog().extension_named(name).is_none())
    }

    fn refuse_nesting(&self) -> Result<()> {
        if self.extension.is_some() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "nested {} is not supported",
                self.command
            );
        }
        Ok(())
    }

    fn install_extension(
        &self,
        name: &str,
        version: Option<&str>,
        cascade: Cascade,
    ) -> Result<Oid> {
        let package = Package::named(&self.runner.settings(), name)?;
        let version = package.version_for(version)?;
        let Some(steps) = package.versions()?.install_path(&version) else {
            bail!(
                INVALID_PARAMETER_VALUE,
                "extension \"{name}\" has no installation script nor update path for version \"{version}\""
            );
        };
        let control = package.control_of(&steps[0].to)?;
        let oid = self.new_oid()?;
        let extension = Extension {
            oid,
            schema: self.schema_for(name, &control, cascade)?,
            name: name.to_owned(),
            version,
            requires: self.required_by(name, &control, cascade)?,
            is_pinned: !control.relocatable,
            configuration: Vec::new(),
            initial_grants: Vec::new(),
        };
        let mut object = Object::new(
            Definition::Extension(Arc::new(extension)),
            self.runner.current_role(),
        );
        object
            .comments
            .extend(control.comment.map(|comment| (0, comment)));
        self.put(object)?;
        self.take_steps(oid, &package, &steps, cascade)
            .map(|()| oid)
    }

    fn schema_for(&self, name: &str, control: &Control, cascade: Cascade) -> Result<Oid> {
        let named = |schema| self.runner.with_planner(|context| context.schema(schema));
        let asked = cascade.schema.map(named).transpose()?;
        let Some(own) = control.schema.as_deref() else {
            return asked.map_or_else(|| self.creation_schema(&QualifiedName::bare(name, 0)), Ok);
        };
        if cascade.schema.is_some_and(|asked| asked != own) && !cascade.is_allowed {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "extension \"{name}\" must be installed in schema \"{own}\""
            );
        }
        if self.catalog().schema_named(own).is_none() {
            self.create_schema(Some(own), None, true, &[])?;
        }
        named(own)
    }

    /// Finds the extensions that a version requires, or creates them.
    fn required_by(&self, name: &str, control: &Control, cascade: Cascade) -> Result<Vec<Oid>> {
        let waiting = [cascade.waiting, &[name.to_owned()]].concat();
        let mut required = Vec::new();
        for other in &control.requires {
            if cascade.is_allowed && self.claim_extension_name(other)? {
                if waiting.contains(other) {
                    bail!(
                        INVALID_RECURSION,
                        "cyclic dependency detected between extensions \"{other}\" and \"{name}\""
                    );
                }
                self.notice(format!("installing required extension \"{other}\""));
                self.install_extension(
                    other,
                    None,
                    Cascade {
                        waiting: &waiting,
                        ..cascade
                    },
                )?;
            }
            let missing = || {
                error!(
                    UNDEFINED_OBJECT,
                    "required extension \"{other}\" is not installed"
                )
                .hint("Use CREATE EXTENSION ... CASCADE to install required extensions too.")
            };
            required.push(
                self.catalog()
                    .extension_named(other)
                    .ok_or_else(missing)?
                    .oid,
            );
        }
        Ok(required)
    }

    fn take_steps(
        &self,
        oid: Oid,
        package: &Package,
        steps: &[Step],
        cascade: Cascade,
    ) -> Result<()> {
        for step in steps {
            let control = package.control_of(&step.to)?;
            let requires = self.required_by(&package.name, &control, cascade)?;
            let extension = self.set(oid, |extension: &mut Extension| {
                extension.version.clone_from(&step.to);
                extension.requires = requires;
                extension.is_pinned = !control.relocatable;
            })?;
            self.run_script(&extension, package, step, &control)?;
        }
        Ok(())
    }

    pub(super) fn alter_extension(&self, name: &str, change: &ExtensionChange) -> Result<()> {
        let oid = self
            .locate(
                &ObjectName::Extension(name.to_owned()),
                TableMode::ShareUpdateExclusive,
            )?
            .oid;
        match change {
            ExtensionChange::Update(version) => {
                self.update_extension(oid, name, version.as_deref())
            }
            ExtensionChange::Add(object) => self.add_member(oid, object),
            ExtensionChange::Drop(object) => self.drop_member(oid, object),
        }
    }

    fn update_extension(&self, oid: Oid, name: &str, version: Option<&str>) -> Result<()> {
        self.refuse_nesting()?;
        let package = Package::named(&self.runner.settings(), name)?;
        let to = package.version_for(version)?;
        let from = self
            .catalog()
            .extension(oid)
            .map(|extension| extension.version.clone())
            .unwrap_or_default();
        if from == to || package.is_compiled_in() {
            self.notice(format!(
                "version \"{from}\" of extension \"{name}\" is already installed"
            ));
            return Ok(());
        }
        let Some(steps) = package.versions()?.update_path(&from, &to) else {
            bail!(
                INVALID_PARAMETER_VALUE,
                "extension \"{name}\" has no update path from version \"{from}\" to version \"{to}\""
            );
        };
        self.take_steps(oid, &package, &steps, Cascade::default())
    }
}
