//! `CREATE EXTENSION`.
//!
//! Most members of an extension are compiled in. Those that its script creates are ordinary objects of the catalog,
//! which go with it: see [`Catalog::extension_of`](lockpoint_planner::catalog::Catalog::extension_of).

use lockpoint_planner::ast::{QualifiedName, Statement};
use lockpoint_planner::parse;
use lockpoint_types::extension::{self, Extension};
use lockpoint_types::{Error, Oid, Result, Severity, error, identifier};

use super::Editor;
use crate::instance::created_extension;

/// What to do about an extension that the new one requires.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Required {
    MustExist,
    Create,
}

impl Editor<'_> {
    pub(super) fn create_extension(
        &self,
        name: &str,
        if_not_exists: bool,
        schema: Option<&str>,
        required: Required,
    ) -> Result<()> {
        if self.catalog().extension_named(name).is_none() {
            self.reserve_name(0, name)?;
        }
        if self.catalog().extension_named(name).is_some() {
            return self.skip_if(
                if_not_exists,
                error!(DUPLICATE_OBJECT, "extension \"{name}\" already exists"),
            );
        }
        let extension = extension::named(name).ok_or_else(|| unavailable(name))?;
        if extension.is_trusted() {
            self.runner
                .require_on_database(lockpoint_planner::catalog::Privilege::Create)?;
        } else {
            self.runner
                .require_superuser(&format!("create extension \"{name}\""))?;
        }
        if let Some(other) = extension.requires
            && self.catalog().extension_named(other).is_none()
        {
            if required == Required::MustExist {
                return Err(error!(
                    UNDEFINED_OBJECT,
                    "required extension \"{other}\" is not installed"
                )
                .hint("Use CREATE EXTENSION ... CASCADE to install required extensions too."));
            }
            let notice = error!(
                SUCCESSFUL_COMPLETION,
                "installing required extension \"{other}\""
            );
            lockpoint_types::Env::notice(self.runner.context(), Severity::Notice, notice);
            self.create_extension(other, true, schema, required)?;
        }
        let schema = match schema {
            Some(schema) => self.runner.with_planner(|context| context.schema(schema))?,
            None => self.creation_schema(&QualifiedName::bare(name, 0))?,
        };
        let oid = self.new_oid()?;
        self.put(created_extension(
            extension,
            oid,
            schema,
            self.runner.current_role(),
        ))?;
        self.run_script(extension, oid, schema)
    }

    fn run_script(&self, extension: &Extension, oid: Oid, schema: Oid) -> Result<()> {
        let editor = Editor {
            extension: Some(oid),
            ..*self
        };
        let path = identifier::quote(self.object(schema)?.name()).into_owned();
        self.runner
            .with_settings(&[("search_path".to_owned(), path)], || {
                for parsed in parse::statements(extension.script)? {
                    let Statement::Ddl(definition) = &parsed.statement else {
                        return Err(Error::internal(
                            "an extension's script may only define objects",
                        ));
                    };
                    editor.run(definition)?;
                }
                Ok(())
            })
    }
}

fn unavailable(name: &str) -> Error {
    let available: Vec<&str> = extension::ALL
        .iter()
        .map(|extension| extension.name)
        .collect();
    error!(
        FEATURE_NOT_SUPPORTED,
        "extension \"{name}\" is not available"
    )
    .hint(format!("The extensions are {}.", available.join(", ")))
}
