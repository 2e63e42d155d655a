//! How much room things take in Lockpoint's own pages and rows, which is not what they would take in PostgreSQL's.

use lockpoint_planner::catalog::Relation;
use lockpoint_types::{Call, Oid, Result, Value, bail, builtins, error, row};

use crate::context::Context;
use crate::instance::Database;
use crate::system::pg_catalog::{DEFAULT_TABLESPACE, TABLESPACES, stored_bytes};
use crate::system::reader::Reader;

builtins! {
    pub(super) const FUNCTIONS(call);

    volatile fn pg_relation_size(relation: regclass, fork: text = "main") -> int8 {
        if !matches!(fork, "main" | "fsm" | "vm" | "init") {
            bail!(INVALID_PARAMETER_VALUE, "invalid fork name");
        }
        measure(call, relation, |reader, it| if fork == "main" { stored_bytes(reader.cx, it) } else { 0 })
    }
    volatile fn pg_table_size(table: regclass) -> int8 { measure(call, table, |reader, it| stored_bytes(reader.cx, it)) }
    volatile fn pg_indexes_size(table: regclass) -> int8 { measure(call, table, index_bytes) }
    volatile fn pg_total_relation_size(table: regclass) -> int8 {
        measure(call, table, |reader, table| stored_bytes(reader.cx, table) + index_bytes(reader, table))
    }

    volatile fn pg_database_size(database: name) -> int8 {
        database_bytes(&*Context::of(call.env)?.database_named(database)?)
    }
    volatile fn pg_database_size(database: oid) -> int8 {
        let databases = Context::of(call.env)?.instance.databases();
        databases.iter().find(|candidate| candidate.definition().oid == database).map(|found| database_bytes(found))
    }

    volatile fn pg_tablespace_size(tablespace: oid) -> int8 { tablespace_bytes(call, tablespace) }
    volatile fn pg_tablespace_size(tablespace: name) -> int8 {
        let found = TABLESPACES.iter().find(|(_, name)| *name == tablespace);
        let (oid, _) = found.ok_or_else(|| error!(UNDEFINED_OBJECT, "tablespace \"{tablespace}\" does not exist"))?;
        tablespace_bytes(call, *oid)
    }
    stable fn pg_tablespace_databases(tablespace: oid) -> setof oid {
        let databases = Context::of(call.env)?.instance.databases();
        databases.into_iter().filter(move |_| tablespace == DEFAULT_TABLESPACE).map(|it| it.definition().oid)
    }
    /// No value is stored compressed.
    stable fn pg_column_compression(_value: any) -> text { Value::Null }
    /// The bytes that a value adds to a row, its type's tag included.
    stable fn pg_column_size(_value: any) -> int4 {
        let encoded_bytes = |values| {
            let mut encoded = Vec::new();
            row::encode(values, &mut encoded);
            encoded.len() as i32
        };
        encoded_bytes(call.args) - encoded_bytes(&[])
    }
}

fn measure(
    call: &Call,
    oid: Oid,
    bytes: impl FnOnce(&Reader, &Relation) -> u64,
) -> Result<Option<i64>> {
    Reader::for_call(call, |reader| {
        Ok(reader
            .catalog
            .relation(oid)
            .map(|relation| bytes(reader, relation) as i64))
    })
}

fn index_bytes(reader: &Reader, table: &Relation) -> u64 {
    reader
        .catalog
        .indexes(table.oid)
        .map(|index| stored_bytes(reader.cx, index))
        .sum()
}

fn tablespace_bytes(call: &Call, tablespace: Oid) -> Result<Option<i64>> {
    if tablespace == DEFAULT_TABLESPACE {
        let databases = Context::of(call.env)?.instance.databases();
        return Ok(Some(databases.iter().map(|it| database_bytes(it)).sum()));
    }
    Ok(TABLESPACES
        .iter()
        .any(|(oid, _)| *oid == tablespace)
        .then_some(0))
}

fn database_bytes(database: &Database) -> i64 {
    database.data.space().size_bytes(None) as i64
}
