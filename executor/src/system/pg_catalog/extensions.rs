//! The extensions that have been created, and those that could be.

use lockpoint_planner::catalog::{ConfigurationTable, Extension, Object, PG_CATALOG};
use lockpoint_types::{Array, Result, Type, Value, builtins};

use super::ObjectAddress;
use crate::context::Context;
use crate::package::{Control, Package};
use crate::system::reader::Reader;
use crate::system::{first_catalog, projections};

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_extension = 3079 by (oid: Oid, extname: Name)
    for (object, extension) in reader.objects().filter_map(|object| Some((object, object.as_extension()?))) => {
        oid: oid = extension.oid,
        extname: name = &extension.name,
        extowner: oid = object.owner,
        extnamespace: oid = extension.schema,
        extrelocatable: bool = !extension.is_pinned && first_catalog(reader.cx.settings().postgres).object(extension.oid).is_none(),
        extversion: text = &extension.version,
        extconfig: oid_array = configuration(reader, extension, Type::OID, |it| Value::Oid(it.table)),
        extcondition: text_array = configuration(reader, extension, Type::TEXT, |it| it.condition.as_str().into()),
    }

    PG_CATALOG.pg_available_extensions = 12_200
    for package in Package::all(&reader.cx.settings())? => {
        name: name = &package.name,
        default_version: text = package.control.default_version.as_ref(),
        installed_version: text = reader.catalog.extension_named(&package.name).map(|installed| &installed.version),
        comment: text = package.control.comment.as_ref(),
    }

    PG_CATALOG.pg_available_extension_versions = 12_201
    for (name, version, control) in installable_versions(reader)? => {
        name: name = &name,
        version: text = &version,
        installed: bool = reader.catalog.extension_named(&name).is_some_and(|installed| installed.version == version),
        superuser: bool = control.superuser,
        trusted: bool = control.trusted,
        relocatable: bool = control.relocatable,
        schema: name = control.schema.as_ref(),
        requires: name_array = list(Type::NAME, control.requires.iter().map(|name| name.as_str().into()).collect()),
        comment: text = control.comment.as_ref(),
    }

    /// The privileges that a new database or an extension comes with, which a dump leaves out.
    PG_CATALOG.pg_init_privs = 3394
    for (address, kind, acl) in initial_privileges(reader)? => {
        objoid: oid = address.oid,
        classoid: oid = address.class,
        objsubid: int4 = address.part,
        privtype: char = kind,
        initprivs: aclitem_array = acl,
    }
}

builtins! {
    pub(in crate::system) const FUNCTIONS(call);

    stable fn pg_extension_update_paths(name: name) -> table(source: text, target: text, path: text) {
        let versions = Package::named(&Context::of(call.env)?.settings(), name)?.versions()?;
        let mut rows = Vec::new();
        for source in versions.all() {
            for target in versions.all().filter(|&target| target != source) {
                let steps = versions.update_path(source, target);
                let path = steps.map(|steps| steps.iter().fold(source.to_owned(), |path, step| format!("{path}--{}", step.to)));
                rows.push([source.into(), target.into(), path.into()]);
            }
        }
        rows.into_iter()
    }
}

/// Null if it is empty.
fn list(element: Type, items: Vec<Value>) -> Result<Option<Array>> {
    (!items.is_empty())
        .then(|| Array::list(element, items))
        .transpose()
}

fn configuration(
    reader: &Reader,
    extension: &Extension,
    element: Type,
    item: fn(&ConfigurationTable) -> Value,
) -> Result<Option<Array>> {
    let remaining = extension
        .configuration
        .iter()
        .filter(|marked| reader.catalog.object(marked.table).is_some());
    list(element, remaining.map(item).collect())
}

/// Each after its extension's name.
fn installable_versions(reader: &Reader) -> Result<Vec<(String, String, Control)>> {
    let mut found = Vec::new();
    for package in Package::all(&reader.cx.settings())? {
        let versions = package.versions()?;
        for version in versions
            .all()
            .filter(|version| versions.install_path(version).is_some())
        {
            found.push((
                package.name.clone(),
                version.to_owned(),
                package.control_of(version)?,
            ));
        }
    }
    Ok(found)
}

/// Each with its `privtype`.
fn initial_privileges(reader: &Reader) -> Result<Vec<(ObjectAddress, u8, Array)>> {
    let mut found = Vec::new();
    let mut add = |object: &Object, kind: u8| -> Result<()> {
        found.extend(
            reader
                .acl_of(object)?
                .map(|acl| (ObjectAddress::of(object, None), kind, acl)),
        );
        for (position, _) in object
            .as_relation()
            .into_iter()
            .flat_map(|relation| relation.live_columns())
        {
            let acl = reader.acl_of_column(object, position)?;
            found.extend(acl.map(|acl| (ObjectAddress::of(object, Some(position)), kind, acl)));
        }
        Ok(())
    };
    for object in reader.objects() {
        if let Some(born) = first_catalog(reader.cx.settings().postgres)
            .object(object.oid())
            .filter(|born| born.explicit_grants)
        {
            add(born, b'i')?;
        }
        for initial in object
            .as_extension()
            .into_iter()
            .flat_map(|extension| &extension.initial_grants)
        {
            if let Some(member) = reader.catalog.object(initial.member) {
                let as_created = Object {
                    grants: initial.grants.clone(),
                    explicit_grants: initial.explicit_grants,
                    ..Object::clone(member)
                };
                add(&as_created, b'e')?;
            }
        }
    }
    Ok(found)
}
