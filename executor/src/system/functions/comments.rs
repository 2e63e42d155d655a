//! Reading what `COMMENT ON` recorded.

use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::{Call, Oid, Result, Type, builtins};

use crate::system::pg_catalog::{ObjectAddress, class, comments};
use crate::system::reader::Reader;

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn obj_description(object: oid) -> text { comment(call, object, |_, address| address.part == 0) }
    stable fn obj_description(object: oid, catalog: name) -> text {
        if catalog == "pg_largeobject" {
            let mut found = Reader::for_call(call, |reader| reader.large_object_comments(Some(object)))?;
            return Ok(found.pop().map(|(_, comment)| comment).into());
        }
        comment(call, object, |reader, address| address.part == 0 && class_named(reader, catalog) == Some(address.class))
    }
    stable fn col_description(table: oid, column: int4) -> text {
        comment(call, table, |_, address| address.class == class::CLASS && address.part == column)
    }
    stable fn shobj_description(object: oid, catalog: name) -> text {
        Reader::for_call(call, |reader| {
            let wanted = class_named(reader, catalog);
            Ok(reader.shared_comments().find(|&(class, oid, _)| (Some(class), oid) == (wanted, object)).map(|found| found.2))
        })
    }
}

fn class_named(reader: &Reader, name: &str) -> Option<Oid> {
    reader
        .catalog
        .relation_named(PG_CATALOG, name)
        .map(|catalog| catalog.oid)
}

fn comment(
    call: &Call,
    oid: Oid,
    is_wanted: impl Fn(&Reader, ObjectAddress) -> bool,
) -> Result<Option<String>> {
    Reader::for_call(call, |reader| {
        let object = reader
            .catalog
            .object(oid)
            .or_else(|| reader.catalog.type_definer(Type(oid)));
        let mut comments = object.into_iter().flat_map(|object| comments(object));
        Ok(comments
            .find(|&(address, _)| address.oid == oid && is_wanted(reader, address))
            .map(|(_, text)| text.clone()))
    })
}
