//! Statistics objects, and the functions that print them.

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{PG_CATALOG, StatisticsKind, StatisticsObject};
use lockpoint_types::{Call, Oid, Result, Type, Value, builtins};

use super::{NodeTree, list, number, vector};
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_statistic_ext = 3381 by (oid: Oid, stxrelid: Dependency, stxname: Name)
    for (object, statistics) in reader.objects().filter_map(|object| Some((object, object.as_statistics()?))) => {
        oid: oid = statistics.oid,
        stxrelid: oid = statistics.table,
        stxname: name = &statistics.name,
        stxnamespace: oid = statistics.schema,
        stxowner: oid = object.owner,
        #[before(V17)] stxstattarget: int4 = statistics.target,
        stxkeys: int2vector = vector(Type::INT2, statistics.columns.iter().map(|&position| number(position).into())),
        #[since(V17)] stxstattarget: int2 = (statistics.target >= 0).then_some(statistics.target as i16),
        stxkind: char_array = list(Type::CHAR, kind_codes(statistics).map(Value::Char)),
        stxexprs: pg_node_tree = NodeTree::of(&statistics.expressions, None),
    }
}

builtins! {
    pub(in crate::system) const FUNCTIONS(call);

    stable fn pg_get_statisticsobjdef(object: oid) -> text {
        about(call, object, |reader, statistics| reader.definitions(true).statistics(statistics))
    }
    stable fn pg_get_statisticsobjdef_columns(object: oid) -> text {
        about(call, object, |reader, statistics| reader.definitions(true).statistics_keys(statistics))
    }
    stable fn pg_get_statisticsobjdef_expressions(object: oid) -> text_array {
        about(call, object, |reader, statistics| {
            let mut texts = Vec::new();
            if let Some(table) = reader.catalog.relation(statistics.table) {
                for sql in &statistics.expressions {
                    texts.push(reader.definitions(false).expression(sql, Place::IndexKey(table))?.into());
                }
            }
            list(Type::TEXT, texts)
        })
    }
}

fn about<T>(
    call: &Call,
    oid: Oid,
    answer: impl FnOnce(&Reader, &StatisticsObject) -> Result<T>,
) -> Result<Option<T>> {
    Reader::for_call(call, |reader| {
        reader
            .catalog
            .statistics(oid)
            .map(|found| answer(reader, found))
            .transpose()
    })
}

fn kind_codes(statistics: &StatisticsObject) -> impl Iterator<Item = u8> {
    let chosen = statistics.kinds.iter().map(|kind| match kind {
        StatisticsKind::Distinct => b'd',
        StatisticsKind::Dependencies => b'f',
        StatisticsKind::CommonValues => b'm',
    });
    chosen.chain((!statistics.expressions.is_empty()).then_some(b'e'))
}
