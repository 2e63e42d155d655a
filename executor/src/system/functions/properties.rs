//! What can be done with a relation or an index.

use lockpoint_planner::bind::writable_columns;
use lockpoint_planner::catalog::{
    IndexMethod, Relation, RelationKind, ReplicaIdentity, TriggerEvent, TriggerTiming,
};
use lockpoint_types::{Call, Oid, Result, Type, Value, builtins, error};

use crate::system::reader::Reader;

builtins! {
    pub(super) const FUNCTIONS(call);

    /// A set of bits: 4 for `UPDATE`, 8 for `INSERT` and 16 for `DELETE`.
    stable fn pg_relation_is_updatable(relation: regclass, include_triggers: bool) -> int4 {
        let events = [(TriggerEvent::Update, 4), (TriggerEvent::Insert, 8), (TriggerEvent::Delete, 16)];
        let bits = about(call, relation, |reader, relation| {
            let mut bits = 0;
            for (event, bit) in events {
                if reader.is_writable(relation, event, Help::asked_for(include_triggers))? {
                    bits |= bit;
                }
            }
            Ok(bits)
        });
        bits?.unwrap_or(0)
    }
    stable fn pg_column_is_updatable(relation: regclass, column: int2, include_triggers: bool) -> bool {
        let answer = about(call, relation, |reader, relation| {
            Ok(column > 0 && reader.is_column_writable(relation, column as usize - 1, Help::asked_for(include_triggers))?)
        });
        answer? == Some(true)
    }
    stable fn pg_relation_is_publishable(relation: regclass) -> bool {
        about(call, relation, |_, it| Ok(it.is_publishable()))
    }
    stable fn pg_relation_filenode(relation: regclass) -> oid {
        about(call, relation, |_, relation| Ok(relation.storage as Oid))?.filter(|&tree| tree != 0)
    }
    stable fn pg_filenode_relation(_tablespace: oid, filenode: oid) -> regclass {
        Reader::for_call(call, |reader| {
            let mut relations = reader.relations().map(|(_, relation)| relation);
            Ok(relations.find(|it| filenode != 0 && it.storage as Oid == filenode).map(|it| it.oid))
        })
    }
    stable fn pg_get_replica_identity_index(table: regclass) -> regclass {
        about(call, table, |reader, table| Ok(match table.dump_only.replica_identity {
            ReplicaIdentity::Default => reader.catalog.primary_index(table.oid).map(|index| index.oid),
            ReplicaIdentity::Index(index) => reader.catalog.relation(index).map(|index| index.oid),
            ReplicaIdentity::Full | ReplicaIdentity::Nothing => None,
        }))?.flatten()
    }

    stable fn pg_sequence_parameters(sequence: oid) -> table(
        start_value: int8, minimum_value: int8, maximum_value: int8, increment: int8, cycle_option: bool, cache_size: int8,
        data_type: oid
    ) {
        let found = about(call, sequence, |_, relation| Ok(relation.as_sequence().cloned()))?.flatten();
        let it = found.ok_or_else(|| error!(WRONG_OBJECT_TYPE, "the object with OID {sequence} is not a sequence"))?;
        let [start, min, max, increment, cache] = [it.start, it.min, it.max, it.increment, it.cache].map(Value::from);
        [[start, min, max, increment, it.cycle.into(), cache, Value::Oid(it.ty.0)]]
    }


    /// No index has a pending list or ranges that wait for a summary.
    volatile fn gin_clean_pending_list(index: regclass) -> int8 { expect_method(call, index, IndexMethod::Gin).map(|()| 0) }
    volatile fn brin_summarize_new_values(index: regclass) -> int4 { expect_method(call, index, IndexMethod::Brin).map(|()| 0) }
    /// The catalogs record no version either, so a tool that compares the two finds no mismatch.
    volatile fn pg_collation_actual_version | pg_database_collation_actual_version(_object: oid) -> text { Value::Null }

    stable fn pg_indexam_has_property(method: oid, property: text) -> bool {
        let Some(method) = IndexMethod::ALL.into_iter().find(|it| it.oid() == method) else {
            return Ok(Value::Null);
        };
        match property.to_ascii_lowercase().as_str() {
            "can_order" | "can_unique" => Some(method == IndexMethod::BTree),
            "can_multi_col" => Some(!matches!(method, IndexMethod::Hash | IndexMethod::SpGist)),
            "can_exclude" => Some(!matches!(method, IndexMethod::Gin | IndexMethod::Brin)),
            "can_include" => Some(matches!(method, IndexMethod::BTree | IndexMethod::Gist | IndexMethod::SpGist)),
            _ => None,
        }
    }
    stable fn pg_index_has_property(index: regclass, property: text) -> bool {
        about(call, index, |_, index| Ok(index_property(index, &property.to_ascii_lowercase())))
    }
    stable fn pg_index_column_has_property(index: regclass, column: int4, property: text) -> bool {
        about(call, index, |_, index| Ok(key_property(index, column, &property.to_ascii_lowercase())))
    }

    stable fn pg_options_to_table(options_array: text_array) -> table(option_name: text, option_value: text) {
        let options = options_array.elements().iter().filter_map(Value::as_str).map(|option| match option.split_once('=') {
            Some((name, value)) => [name.into(), value.into()],
            None => [option.into(), Value::Null],
        });
        options.collect::<Vec<_>>()
    }
}

fn about<T>(
    call: &Call,
    oid: Oid,
    answer: impl FnOnce(&Reader, &Relation) -> Result<T>,
) -> Result<Option<T>> {
    Reader::for_call(call, |reader| {
        reader
            .catalog
            .relation(oid)
            .map(|relation| answer(reader, relation))
            .transpose()
    })
}

fn expect_method(call: &Call, index: Oid, method: IndexMethod) -> Result<()> {
    if about(call, index, |_, it| {
        Ok(it.as_index().is_some_and(|it| it.method == method))
    })? == Some(true)
    {
        return Ok(());
    }
    let name = call
        .env
        .object_name(Type::REGCLASS, index)
        .unwrap_or_else(|| index.to_string());
    Err(error!(
        WRONG_OBJECT_TYPE,
        "\"{name}\" is not a {} index",
        method.name().to_uppercase()
    ))
}

fn index_property(relation: &Relation, property: &str) -> Option<bool> {
    let method = relation.as_index()?.method;
    match property {
        "clusterable" => Some(matches!(method, IndexMethod::BTree | IndexMethod::Gist)),
        "index_scan" => Some(!matches!(method, IndexMethod::Gin | IndexMethod::Brin)),
        "bitmap_scan" => Some(true),
        "backward_scan" => Some(matches!(method, IndexMethod::BTree | IndexMethod::Hash)),
        _ => None,
    }
}

fn key_property(relation: &Relation, column: i32, property: &str) -> Option<bool> {
    let index = relation.as_index()?;
    let key = index
        .keys
        .get(usize::try_from(column).ok()?.checked_sub(1)?)?;
    let holds = match property {
        "asc" => !key.descending,
        "desc" => key.descending,
        "nulls_first" => key.nulls_first,
        "nulls_last" => !key.nulls_first,
        "orderable" | "returnable" | "search_array" | "search_nulls" => true,
        "distance_orderable" => false,
        _ => return None,
    };
    Some(holds && index.method == IndexMethod::BTree)
}

/// What counts towards a view's being writable, besides its query.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::system) enum Help {
    Rules,
    RulesAndTriggers,
}

impl Help {
    fn asked_for(include_triggers: bool) -> Help {
        if include_triggers {
            Help::RulesAndTriggers
        } else {
            Help::Rules
        }
    }
}

impl Reader<'_> {
    /// Which columns take `event`. None if the view cannot pass it on at all.
    fn writable_columns(
        &self,
        relation: &Relation,
        event: TriggerEvent,
        help: Help,
    ) -> Result<Option<Vec<bool>>> {
        let takes_all = |view: &Relation| {
            let mut rules = self.catalog.rules(view.oid);
            rules.any(|rule| rule.event == event && rule.replaces_wholly())
                || (help == Help::RulesAndTriggers && self.has_instead_trigger(view, event))
        };
        Ok(match relation.kind {
            RelationKind::View(_) if !takes_all(relation) => {
                let query = self.definitions(false).view_query(relation)?;
                query.and_then(|query| writable_columns(query, &takes_all))
            }
            RelationKind::Table | RelationKind::View(_) => Some(vec![true; relation.columns.len()]),
            _ => None,
        })
    }

    pub(in crate::system) fn is_writable(
        &self,
        relation: &Relation,
        event: TriggerEvent,
        help: Help,
    ) -> Result<bool> {
        let needs_no_column = event == TriggerEvent::Delete || relation.kind == RelationKind::Table;
        Ok(self
            .writable_columns(relation, event, help)?
            .is_some_and(|columns| needs_no_column || columns.contains(&true)))
    }

    /// As the standard means it: rows can be deleted as well as updated.
    pub fn is_updatable(&self, relation: &Relation) -> Result<bool> {
        Ok(
            self.is_writable(relation, TriggerEvent::Update, Help::Rules)?
                && self.is_writable(relation, TriggerEvent::Delete, Help::Rules)?,
        )
    }

    pub(in crate::system) fn is_column_writable(
        &self,
        relation: &Relation,
        position: usize,
        help: Help,
    ) -> Result<bool> {
        let columns = self.writable_columns(relation, TriggerEvent::Update, help)?;
        Ok(
            columns.is_some_and(|columns| columns.get(position) == Some(&true))
                && self.is_writable(relation, TriggerEvent::Delete, help)?,
        )
    }

    pub fn has_instead_trigger(&self, view: &Relation, event: TriggerEvent) -> bool {
        self.catalog
            .triggers(view.oid)
            .any(|it| it.timing == TriggerTiming::InsteadOf && it.events.contains(&event))
    }
}
