//! What planning depends on besides the statement, and looking names up along the search path.

use std::sync::Arc;

use lockpoint_types::{
    Builtin, Env, Error, Library, Oid, PostgresVersion, Result, Type, TypeCatalog, bail, error,
    extension, typmod,
};

use crate::ast::{QualifiedName, TypeName};
use crate::catalog::{Catalog, Collation, FunctionRef, PG_CATALOG, Relation};
use crate::parse::Backslashes;
use crate::statistics::Statistics;

/// The `extension` of Lockpoint's own functions. It is always there, in the schema of this name.
pub const OWN_FUNCTIONS: &str = "lockpoint";
/// Likewise, of the functions behind the standard's views.
pub const STANDARD_HELPERS: &str = "information_schema";

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub catalog: &'a Catalog,
    /// The schemas to search, in order, with the implicit ones (`pg_temp`, `pg_catalog`) included.
    pub search_path: &'a [Oid],
    pub temp_schema: Option<Oid>,
    pub database: &'a str,
    /// The built-in functions of `types` and those of the executor.
    pub library: &'static Library,
    /// Reads literals, and evaluates immutable functions of constants.
    pub env: &'a dyn Env,
    pub statistics: &'a dyn Statistics,
    pub authority: &'a dyn Authority,
    /// The SQL was printed from a tree, and is to give that very tree again.
    pub is_stored_sql: bool,
}

/// Who is asking, which decides the policies that apply and the schemas that may be looked into.
pub trait Authority {
    fn enforces_privileges(&self) -> bool;

    /// Fails if the current role may not look names up in the schema.
    fn check_usage(&self, schema: Oid) -> Result<()>;
    fn current_role(&self) -> Oid;

    fn bypasses_row_security(&self, role: Oid) -> bool;

    /// Whether `role` is `group`, or inherits from it.
    fn has_rights_of(&self, role: Oid, group: Oid) -> bool;

    /// False under `row_security = off`, which asks for an error wherever a policy would apply.
    fn accepts_filtering(&self) -> bool;

    /// Whether `session_replication_role` is `replica`, which decides the rules that apply.
    fn is_replica(&self) -> bool;
}

impl<'a> Context<'a> {
    /// The context in which stored SQL is read and written: only `pg_catalog` needs no qualifying.
    pub(crate) fn for_stored_sql(self) -> Self {
        Self {
            search_path: &[PG_CATALOG],
            is_stored_sql: true,
            ..self
        }
    }

    pub(crate) fn find_schema(&self, name: &str) -> Option<Oid> {
        if name == "pg_temp" {
            self.temp_schema
        } else {
            self.catalog.schema_named(name).map(|schema| schema.oid)
        }
    }

    pub fn schema(&self, name: &str) -> Result<Oid> {
        self.find_schema(name)
            .ok_or_else(|| error!(INVALID_SCHEMA_NAME, "schema \"{name}\" does not exist"))
    }

    /// A schema in which a name is to be looked up.
    pub fn usable_schema(&self, name: &str) -> Result<Oid> {
        self.check_usage(self.schema(name)?)
    }

    /// A stored definition has found its objects already.
    fn check_usage(&self, schema: Oid) -> Result<Oid> {
        if !self.is_stored_sql {
            self.authority.check_usage(schema)?;
        }
        Ok(schema)
    }

    pub fn check_database(&self, name: &QualifiedName) -> Result<()> {
        if name
            .database
            .as_ref()
            .is_some_and(|database| database != self.database)
        {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "cross-database references are not implemented: {name}"
            );
            return Err(error.at(name.at));
        }
        Ok(())
    }

    /// What `find` gives for the first schema that the name may be in. A schema that does not exist holds nothing.
    pub fn search<T>(
        &self,
        name: &QualifiedName,
        find: impl FnMut(Oid) -> Option<T>,
    ) -> Result<Option<T>> {
        self.check_database(name)?;
        Ok(match &name.schema {
            Some(schema) => {
                let usable = self
                    .find_schema(schema)
                    .map(|schema| self.check_usage(schema))
                    .transpose();
                usable.map_err(|error| error.at(name.at))?.and_then(find)
            }
            None => self.search_path.iter().copied().find_map(find),
        })
    }

    /// Fails if the name has a schema that does not exist.
    pub fn check_schema(&self, name: &QualifiedName) -> Result<()> {
        if let Some(schema) = name.schema.as_ref() {
            self.schema(schema)
                .map(drop)
                .map_err(|error| error.at(name.at))?;
        }
        Ok(())
    }

    pub fn find_relation(&self, name: &QualifiedName) -> Result<Option<&'a Arc<Relation>>> {
        self.search(name, |schema| {
            self.catalog.relation_named(schema, &name.name)
        })
    }

    pub fn relation(&self, name: &QualifiedName) -> Result<&'a Arc<Relation>> {
        self.find_relation(name)?.ok_or_else(|| {
            error!(UNDEFINED_TABLE, "relation \"{name}\" does not exist").at(name.at)
        })
    }

    pub(crate) fn find_type(&self, name: &QualifiedName) -> Result<Option<Type>> {
        self.search(name, |schema| {
            let builtin = || {
                Type::builtin_named(&name.name)
                    .filter(|ty| self.home_schema(ty.extension()) == Some(schema))
            };
            self.catalog.type_named(schema, &name.name).or_else(builtin)
        })
    }

    /// The type and its modifier.
    pub fn resolve_type(&self, name: &TypeName) -> Result<(Type, i32)> {
        let resolve = || {
            let Some(mut ty) = self.find_type(&name.name)? else {
                self.check_schema(&name.name)?;
                bail!(UNDEFINED_OBJECT, "type \"{name}\" does not exist");
            };
            if !ty.is_supported() {
                return Err(Error::unsupported(format_args!("type {ty}")));
            }
            let typmod = if name.modifiers.is_empty() {
                -1
            } else {
                typmod::from_modifiers(ty, &name.modifiers)?
            };
            if name.array {
                let array = self.catalog.array_type(ty);
                ty = array
                    .ok_or_else(|| error!(UNDEFINED_OBJECT, "type \"{name}\" does not exist"))?;
            }
            Ok((ty, typmod))
        };
        resolve().map_err(|error| error.at(name.name.at))
    }

    pub fn collation(&self, name: &QualifiedName) -> Result<&'a Arc<Collation>> {
        self.check_schema(name)?;
        self.search(name, |schema| {
            self.catalog.collation_named(schema, &name.name)
        })?
        .ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "collation \"{name}\" for encoding \"UTF8\" does not exist"
            )
            .at(name.at)
        })
    }

    /// The schema of a built-in object: `pg_catalog`, or that of its extension if the extension has been created.
    pub fn home_schema(&self, extension: Option<&str>) -> Option<Oid> {
        match extension {
            None => Some(PG_CATALOG),
            Some(schema @ (OWN_FUNCTIONS | STANDARD_HELPERS)) => self.find_schema(schema),
            Some(name) => self
                .catalog
                .extension_named(name)
                .map(|extension| extension.schema),
        }
    }

    /// The schema whose place on the search path decides whether an unqualified name finds a built-in.
    ///
    /// The operators of an extension's own types are found anywhere, since constraints look theirs up by name.
    pub(crate) fn searched_schema(&self, builtin: &Builtin) -> Option<Oid> {
        let home = self.home_schema(builtin.extension)?;
        let owner = builtin.extension.and_then(extension::named);
        let is_found_anywhere = owner.is_some_and(|owner| owner.ignores_search_path)
            || (builtin.is_operator() && builtin.params.iter().any(|ty| ty.extension().is_some()));
        Some(if is_found_anywhere { PG_CATALOG } else { home })
    }

    /// The built-ins of a name, in a schema or else on the search path.
    pub fn builtins(
        &self,
        schema: Option<Oid>,
        name: &str,
    ) -> impl Iterator<Item = &'static Builtin> {
        let overloads = self.library.named(name);
        let is_hidden = |builtin: &Builtin| {
            overloads
                .iter()
                .any(|core| core.extension.is_none() && core == builtin)
        };
        overloads.iter().filter(move |builtin| match schema {
            Some(_) => self.home_schema(builtin.extension) == schema,
            None if builtin.extension.is_none() => true,
            None => self.searched_schema(builtin).is_some_and(|home| {
                (home == PG_CATALOG || self.search_path.contains(&home)) && !is_hidden(builtin)
            }),
        })
    }

    pub fn builtin(&self, name: &str, parameters: &[Oid]) -> Option<&'static Builtin> {
        self.library
            .named(name)
            .iter()
            .find(|builtin| builtin.params.iter().map(|ty| &ty.0).eq(parameters))
    }

    /// The type that a function is declared to return.
    pub fn result_of(&self, function: &FunctionRef) -> Option<Type> {
        match function {
            FunctionRef::Defined(oid) => Some(self.catalog.function(*oid)?.returns),
            FunctionRef::BuiltIn { name, parameters } => {
                Some(self.builtin(name, parameters)?.returns)
            }
        }
    }

    /// The version that the server passes for.
    pub fn postgres(&self) -> PostgresVersion {
        PostgresVersion::reported(self.env)
    }

    /// How the session's strings are written.
    pub fn backslashes(&self) -> Backslashes {
        let is_off = self
            .env
            .setting("standard_conforming_strings")
            .is_some_and(|it| it == "off");
        if is_off {
            Backslashes::Escape
        } else {
            Backslashes::Ordinary
        }
    }

    /// A type's name for a message.
    pub fn type_name(&self, ty: Type) -> String {
        self.catalog.type_name(ty, -1)
    }
}
