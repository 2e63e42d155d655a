//! Between objects and their names, under the session's search path.

use std::collections::BTreeSet;

use lockpoint_planner::catalog::{Definition, OPERATOR_CLASSES, Object};
use lockpoint_planner::parse::{self, KeywordClass};
use lockpoint_types::identifier::{self, quote};
use lockpoint_types::text_search::{DEFAULT_PARSER, Template};
use lockpoint_types::{
    Call, Oid, PostgresVersion, Result, SqlState, Type, TypeCatalog, Value, builtins, error,
};

use crate::context::Context;
use crate::system::reader::Reader;
use crate::system::routines::built_in_routine;

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn pg_typeof(_value: nullable<any>) -> regtype { call.types[0].0 }
    stable fn format_type(ty: nullable<oid>, typmod: nullable<int4>) -> text {
        Reader::for_call(call, |reader| {
            Ok(ty.map(|ty| match typmod {
                _ if ty == 0 => "-".to_owned(),
                Some(typmod) => reader.context.type_sql(Type(ty), typmod),
                None => reader.context.type_only_sql(Type(ty)),
            }))
        })
    }

    stable fn oidvectortypes(types: oidvector) -> text {
        let types = types.elements().iter().filter_map(|ty| if let Value::Oid(ty) = ty { Some(Type(*ty)) } else { None });
        Reader::for_call(call, |reader| Ok(types.map(|ty| reader.context.type_only_sql(ty)).collect::<Vec<_>>().join(", ")))
    }

    stable fn to_regclass(name: text) -> regclass { find(call, name) }
    stable fn to_regcollation(name: text) -> regcollation { find(call, name) }
    stable fn to_regnamespace(name: text) -> regnamespace { find(call, name) }
    stable fn to_regoper(name: text) -> regoper { find(call, name) }
    stable fn to_regoperator(name: text) -> regoperator { find(call, name) }
    stable fn to_regproc(name: text) -> regproc { find(call, name) }
    stable fn to_regprocedure(name: text) -> regprocedure { find(call, name) }
    stable fn to_regrole(name: text) -> regrole { find(call, name) }
    stable fn to_regtype(name: text) -> regtype { find(call, name) }

    stable fn pg_get_userbyid(role: oid) -> name { Reader::for_call(call, |reader| Ok(reader.role_name(role))) }
    stable fn pg_get_serial_sequence(table: text, column: text) -> text {
        let table = call.env.object_oid(Type::REGCLASS, table)?;
        Reader::for_call(call, |reader| serial_sequence(reader, table, column))
    }

    stable fn pg_table_is_visible(table: oid) -> bool { is_visible(call, table, |it| it.as_relation().is_some()) }
    stable fn pg_collation_is_visible(collation: oid) -> bool {
        is_visible(call, collation, |object| object.as_collation().is_some())
    }
    stable fn pg_function_is_visible | pg_operator_is_visible(routine: oid) -> bool {
        match built_in_routine(Context::of(call.env)?.library(), routine) {
            Some(routine) => extension_is_visible(call, routine.extension()),
            None => is_visible(call, routine, |object| matches!(object.definition, Definition::Function(_) | Definition::Operator(_))),
        }
    }
    stable fn pg_type_is_visible(ty: oid) -> bool {
        match Type(ty).builtin() {
            Some(info) => extension_is_visible(call, info.ty.extension()),
            None => Reader::for_call(call, |reader| {
                let (catalog, path) = (reader.catalog, reader.context.search_path);
                let found = |name: &str| path.iter().find_map(|&schema| catalog.type_named(schema, name));
                Ok(catalog.find(Type(ty)).map(|info| found(&info.name) == Some(info.ty)))
            }),
        }
    }
    stable fn pg_opclass_is_visible | pg_opfamily_is_visible(class: oid) -> bool {
        OPERATOR_CLASSES.iter().any(|known| known.oid == class).then_some(true)
    }
    stable fn pg_ts_config_is_visible(configuration: oid) -> bool {
        is_visible(call, configuration, |object| object.as_text_search().is_some_and(|it| it.as_configuration().is_some()))
    }
    stable fn pg_ts_dict_is_visible(dictionary: oid) -> bool {
        is_visible(call, dictionary, |object| object.as_text_search().is_some_and(|it| it.as_dictionary().is_some()))
    }
    stable fn pg_ts_parser_is_visible(parser: oid) -> bool { (parser == DEFAULT_PARSER).then_some(true) }
    stable fn pg_ts_template_is_visible(template: oid) -> bool {
        match Template::ALL.iter().find(|known| known.oid() == template) {
            Some(template) => extension_is_visible(call, template.extension())?,
            None => None,
        }
    }
    stable fn pg_statistics_obj_is_visible(object: oid) -> bool { is_visible(call, object, |it| it.as_statistics().is_some()) }
    /// There are none.
    stable fn pg_conversion_is_visible(_object: oid) -> bool { Value::Null }

    stable fn pg_is_other_temp_schema(schema: oid) -> bool {
        Reader::for_call(call, |reader| Ok(reader.is_other_temp_schema(schema)))
    }

    /// The grammar has no list of the words that may serve as any name, so that is kept here.
    stable fn pg_get_keywords() -> table(word: text, catcode: char, barelabel: bool, catdesc: text, baredesc: text) {
        let unreserved = include_str!("unreserved.txt").split_ascii_whitespace();
        let words = BTreeSet::from_iter(identifier::restricted_words().chain(unreserved));
        words.into_iter().map(|word| {
            let (code, description) = match parse::keyword_class(word) {
                Some(KeywordClass::ColumnName) => (b'C', "unreserved (cannot be function or type name)"),
                Some(KeywordClass::FunctionName) => (b'T', "reserved (can be function or type name)"),
                Some(_) => (b'R', "reserved"),
                None => (b'U', "unreserved"),
            };
            let is_bare = parse::is_bare_label(word);
            let label = if is_bare { "can be bare label" } else { "requires AS" };
            [word.into(), Value::Char(code), is_bare.into(), description.into(), label.into()]
        })
    }
}

/// The object that a name means, of the kind that the call returns. A name that cannot be read is still an error.
fn find(call: &Call, name: &str) -> Result<Option<Oid>> {
    const NOT_FOUND: [SqlState; 5] = [
        SqlState::UNDEFINED_TABLE,
        SqlState::UNDEFINED_OBJECT,
        SqlState::UNDEFINED_FUNCTION,
        SqlState::AMBIGUOUS_FUNCTION,
        SqlState::INVALID_SCHEMA_NAME,
    ];
    match call.env.object_oid(call.returns, name) {
        Err(error) if NOT_FOUND.contains(&error.state()) => Ok(None),
        // A type's name is parsed as SQL, and a mistake in it stays an error.
        Err(error)
            if error.is_about_input()
                && ![Type::REGTYPE, Type::REGPROCEDURE, Type::REGOPERATOR]
                    .contains(&call.returns)
                && !PostgresVersion::V16.is_newer_than_server(call.env) =>
        {
            Ok(None)
        }
        found => found.map(Some),
    }
}

fn serial_sequence(reader: &Reader, table: Oid, column: &str) -> Result<Option<String>> {
    let Some(table) = reader.catalog.relation(table) else {
        return Ok(None);
    };
    let position = (table.column_position(column)).ok_or_else(|| {
        error!(
            UNDEFINED_COLUMN,
            "column \"{column}\" of relation \"{}\" does not exist", table.name
        )
    })?;
    let mut relations = reader
        .catalog
        .dependents(table.oid)
        .filter_map(|object| object.as_relation());
    let sequence = relations.find(|it| {
        it.as_sequence()
            .is_some_and(|it| it.owned_by == Some((table.oid, position)))
    });
    Ok(sequence.and_then(|it| {
        Some(format!(
            "{}.{}",
            quote(reader.schema_name(it.schema)?),
            quote(&it.name)
        ))
    }))
}

fn is_visible(call: &Call, oid: Oid, is_of_kind: impl Fn(&Object) -> bool) -> Result<Option<bool>> {
    Reader::for_call(call, |reader| {
        Ok(reader
            .catalog
            .object(oid)
            .filter(|object| is_of_kind(object))
            .map(|object| reader.context.is_visible(object)))
    })
}

/// Without an extension, whether `pg_catalog` is.
fn extension_is_visible(call: &Call, extension: Option<&str>) -> Result<Option<bool>> {
    Reader::for_call(call, |reader| {
        Ok(reader
            .context
            .home_schema(extension)
            .map(|schema| reader.context.search_path.contains(&schema)))
    })
}
