//! One look at the catalog, on behalf of a system relation or of a function that describes objects.

use std::sync::Arc;

use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::catalog::{
    Catalog, Column, Constraint, Function, Index, Object, Relation, Rights, Trigger,
};
use lockpoint_planner::deparse::Definitions;
use lockpoint_types::{Call, Library, Oid, Result, Type, Value};

use crate::context::Context;
use crate::instance::{DatabaseDefinition, LOCKPOINT_SCHEMA, Roles};

/// How the value of a column leads to the objects whose rows may have that value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Path {
    /// It is the OID of the object, or of a type that the object defines.
    Oid,
    /// It is the object's name, or that of its array type.
    Name,
    /// It is the OID of the table or domain that the object belongs to.
    Parent,
    ParentName,
    /// It is the OID of the object or of something that the object depends on.
    Dependency,
}

pub(super) struct Reader<'a> {
    pub cx: &'a Context,
    pub context: PlannerContext<'a>,
    pub catalog: &'a Catalog,
    pub library: &'static Library,
    pub roles: Arc<Roles>,
    /// The current role's, unless it may do everything.
    pub limited_rights: Option<Rights>,
    database: Arc<DatabaseDefinition>,
    key: Option<(Path, Value)>,
}

impl Reader<'_> {
    pub fn with_key<T>(
        cx: &Context,
        key: Option<(Path, Value)>,
        body: impl FnOnce(&Reader) -> Result<T>,
    ) -> Result<T> {
        cx.with_planner(|context| {
            body(&Reader {
                cx,
                context,
                catalog: context.catalog,
                library: cx.library(),
                roles: cx.roles(),
                limited_rights: cx.limited_rights(),
                database: cx.database().definition(),
                key,
            })
        })
    }

    pub fn for_call<T>(call: &Call, body: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        Reader::with_key(Context::of(call.env)?, None, body)
    }
}

impl<'a> Reader<'a> {
    /// The OID that is being looked up, if any.
    pub fn key_oid(&self) -> Option<Oid> {
        if let Some((_, Value::Oid(oid))) = self.key {
            Some(oid)
        } else {
            None
        }
    }

    pub fn key_name(&self) -> Option<&str> {
        self.key.as_ref()?.1.as_str()
    }

    /// Whether something built in, which is not among the objects, may be what is being looked up.
    pub fn may_want(&self, oid: Oid, name: &str) -> bool {
        self.key_oid().is_none_or(|key| key == oid) && self.key_name().is_none_or(|key| key == name)
    }

    /// Tools take any schema that PostgreSQL lacks for the application's, and would dump, migrate or drop ours. So the
    /// catalogs list the schema `lockpoint` and its contents only to a session that has it on its search path.
    pub fn is_listed(&self, schema: Oid) -> bool {
        schema != LOCKPOINT_SCHEMA || self.context.search_path.contains(&schema)
    }

    /// All objects, or with a lookup, a few that include the ones looked for.
    pub fn objects(&self) -> impl Iterator<Item = &'a Object> + use<'a> {
        let catalog = self.catalog;
        let oid = self.key_oid().unwrap_or(0);
        let name = self.key_name().unwrap_or_default();
        let own = catalog
            .object(oid)
            .or_else(|| catalog.type_definer(Type(oid)));
        // OID 0 stands for "none" in a column, which any row may have, unless the column is its own identity.
        let path = self
            .key
            .as_ref()
            .filter(|(path, _)| *path == Path::Oid || self.key_oid() != Some(0))
            .map(|(path, _)| path);
        let found: Vec<_> = match path {
            None => catalog.objects().collect(),
            Some(Path::Oid) => own.into_iter().collect(),
            Some(Path::Name) => {
                let names = [name].into_iter().chain(name.strip_prefix('_'));
                names.flat_map(|name| catalog.objects_named(name)).collect()
            }
            Some(Path::Parent) => catalog.children(oid).collect(),
            Some(Path::ParentName) => catalog
                .objects_named(name)
                .flat_map(|it| catalog.children(it.oid()))
                .collect(),
            Some(Path::Dependency) => {
                let others = own.into_iter().flat_map(|own| {
                    catalog
                        .dependents(own.oid())
                        .filter(|it| it.oid() != own.oid())
                });
                own.into_iter().chain(others).collect()
            }
        };
        let is_listed = self.is_listed(LOCKPOINT_SCHEMA);
        let is_ours = |object: &Object| [object.oid(), object.schema()].contains(&LOCKPOINT_SCHEMA);
        found
            .into_iter()
            .map(|object| &**object)
            .filter(move |object| is_listed || !is_ours(object))
    }

    pub fn relations(&self) -> impl Iterator<Item = (&'a Object, &'a Relation)> + use<'a> {
        self.objects()
            .filter_map(|object| Some((object, &**object.as_relation()?)))
    }

    /// The columns that have not been dropped, with their relations and positions.
    pub fn columns(&self) -> impl Iterator<Item = (&'a Relation, usize, &'a Column)> + use<'a> {
        self.relations().flat_map(|(_, relation)| {
            relation
                .live_columns()
                .map(move |(position, column)| (relation, position, column))
        })
    }

    /// Each with its table.
    pub fn indexes(
        &self,
    ) -> impl Iterator<Item = (&'a Relation, &'a Index, &'a Relation)> + use<'a> {
        let catalog = self.catalog;
        self.relations().filter_map(move |(_, relation)| {
            let index = relation.as_index()?;
            Some((relation, index, &**catalog.relation(index.table)?))
        })
    }

    /// Each with its table or domain.
    pub fn constraints(&self) -> impl Iterator<Item = (&'a Constraint, &'a Object)> + use<'a> {
        let catalog = self.catalog;
        let version = self.cx.settings().postgres;
        self.objects().filter_map(move |object| {
            let constraint = object.as_constraint()?;
            let parent = catalog.object(object.parent()?)?;
            let is_hidden = constraint.is_not_null() && !parent.names_not_nulls(version);
            (!is_hidden).then_some((&**constraint, &**parent))
        })
    }

    pub fn triggers(&self) -> impl Iterator<Item = (&'a Trigger, &'a Relation)> + use<'a> {
        let catalog = self.catalog;
        self.objects().filter_map(move |object| {
            Some((
                &**object.as_trigger()?,
                &**catalog.relation(object.parent()?)?,
            ))
        })
    }

    pub fn functions(&self) -> impl Iterator<Item = (&'a Object, &'a Function)> + use<'a> {
        self.objects()
            .filter_map(|object| Some((object, &**object.as_function()?)))
    }

    pub fn database_name(&self) -> &str {
        &self.database.name
    }

    pub fn schema_name(&self, schema: Oid) -> Option<&'a str> {
        Some(&self.catalog.schema(schema)?.name)
    }

    pub fn is_other_temp_schema(&self, schema: Oid) -> bool {
        Some(schema) != self.context.temp_schema
            && self
                .schema_name(schema)
                .is_some_and(|it| it.starts_with("pg_temp_"))
    }

    pub fn role_name(&self, role: Oid) -> String {
        self.roles
            .get(role)
            .map_or_else(|| format!("unknown (OID={role})"), |role| role.name.clone())
    }

    /// The OID of the built-in function of this name, or 0.
    pub fn built_in_oid(&self, name: Option<impl AsRef<str>>) -> Oid {
        name.map_or(0, |name| {
            super::routines::oid_named(self.library, name.as_ref())
        })
    }

    pub fn definitions(&self, pretty: bool) -> Definitions<'a> {
        Definitions::new(self.context, pretty)
    }
}
