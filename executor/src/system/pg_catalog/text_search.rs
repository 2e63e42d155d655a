//! Text search: its catalogs, and the objects that every database starts with.

use std::sync::Arc;

use lockpoint_planner::catalog::{
    Definition, Function, Object, PG_CATALOG, TextSearchBody, TextSearchObject,
};
use lockpoint_types::identifier::{quote, quote_literal};
use lockpoint_types::text_search::{BuiltinObjects, DEFAULT_PARSER, Dictionary, Template};
use lockpoint_types::{Oid, Type, Volatility};

use crate::instance::BOOTSTRAP_ROLE;
use crate::system::reader::Reader;
use crate::system::{projections, routines};

/// The trigger function that is told its configuration by name.
pub(crate) const TSVECTOR_UPDATE_TRIGGER: Oid = 3752;
/// The one that reads it from a column.
pub(crate) const TSVECTOR_UPDATE_TRIGGER_COLUMN: Oid = 3753;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_ts_config = 3602 by (oid: Oid, cfgname: Name)
    for (owner, object) in listed(reader).filter(|(_, object)| object.as_configuration().is_some()) => {
        oid: oid = object.oid,
        cfgname: name = &object.name,
        cfgnamespace: oid = object.schema,
        cfgowner: oid = owner,
        cfgparser: oid = DEFAULT_PARSER,
    }

    PG_CATALOG.pg_ts_config_map = 3603 by (mapcfg: Oid)
    for mapping in listed(reader).flat_map(|(_, object)| mappings(object)) => {
        mapcfg: oid = mapping.configuration,
        maptokentype: int4 = mapping.token_type,
        mapseqno: int4 = mapping.ordinal,
        mapdict: oid = mapping.dictionary,
    }

    PG_CATALOG.pg_ts_dict = 3600 by (oid: Oid, dictname: Name)
    for (owner, object, dictionary) in listed(reader).filter_map(|(owner, it)| Some((owner, it, it.as_dictionary()?))) => {
        oid: oid = object.oid,
        dictname: name = &object.name,
        dictnamespace: oid = object.schema,
        dictowner: oid = owner,
        dicttemplate: oid = dictionary.template.oid(),
        dictinitoption: text = options_text(dictionary),
    }

    /// The parser and the templates are not made of functions that SQL can name.
    PG_CATALOG.pg_ts_parser = 3601
    for parser in [DEFAULT_PARSER] => {
        oid: oid = parser,
        prsname: name = "default",
        prsnamespace: oid = PG_CATALOG,
        prsstart: regproc = 0,
        prstoken: regproc = 0,
        prsend: regproc = 0,
        prsheadline: regproc = 0,
        prslextype: regproc = 0,
    }

    PG_CATALOG.pg_ts_template = 3764
    for (template, schema) in Template::ALL.into_iter().filter_map(|it| Some((it, reader.context.home_schema(it.extension())?))) => {
        oid: oid = template.oid(),
        tmplname: name = template.name(),
        tmplnamespace: oid = schema,
        tmplinit: regproc = 0,
        tmpllexize: regproc = 0,
    }
}

/// With their owners.
fn listed<'a>(reader: &'a Reader) -> impl Iterator<Item = (Oid, &'a TextSearchObject)> {
    reader
        .objects()
        .filter_map(|object| Some((object.owner, &**object.as_text_search()?)))
}

struct Mapping {
    configuration: Oid,
    token_type: i32,
    ordinal: i32,
    dictionary: Oid,
}

fn mappings(object: &TextSearchObject) -> Vec<Mapping> {
    let mut rows = Vec::new();
    for (kind, dictionaries) in object.as_configuration().iter().flat_map(|it| &it.mapping) {
        for (ordinal, &dictionary) in (1..).zip(dictionaries) {
            rows.push(Mapping {
                configuration: object.oid,
                token_type: kind.id(),
                ordinal,
                dictionary,
            });
        }
    }
    rows
}

/// As `CREATE TEXT SEARCH DICTIONARY` takes them.
fn options_text(dictionary: &Dictionary) -> Option<String> {
    let options = dictionary
        .options
        .iter()
        .map(|(name, value)| format!("{} = {}", quote(name), quote_literal(value)));
    options.reduce(|text, option| format!("{text}, {option}"))
}

pub(in crate::system) fn built_in_objects() -> Vec<Object> {
    let mut objects = Vec::new();
    let mut add = |oid, name, body, comment| {
        let object = TextSearchObject {
            oid,
            schema: PG_CATALOG,
            name,
            body,
        };
        let mut object = Object::new(Definition::TextSearch(Arc::new(object)), BOOTSTRAP_ROLE);
        object.comments.insert(0, comment);
        objects.push(object);
    };
    for pair in BuiltinObjects::all() {
        let name = pair.configuration_name();
        let (of_configuration, of_dictionary) = match name {
            "simple" => (
                "simple configuration".to_owned(),
                "simple dictionary: just lower case and check for stopword".to_owned(),
            ),
            _ => (
                format!("configuration for {name} language"),
                format!("snowball stemmer for {name} language"),
            ),
        };
        add(
            pair.configuration_oid,
            name.to_owned(),
            TextSearchBody::Configuration(pair.configuration()),
            of_configuration,
        );
        add(
            pair.dictionary_oid,
            pair.dictionary_name(),
            TextSearchBody::Dictionary(pair.dictionary()),
            of_dictionary,
        );
    }
    for (oid, name) in [
        (TSVECTOR_UPDATE_TRIGGER, "tsvector_update_trigger"),
        (
            TSVECTOR_UPDATE_TRIGGER_COLUMN,
            "tsvector_update_trigger_column",
        ),
    ] {
        let function = Function {
            oid,
            volatility: Volatility::Volatile,
            strict: false,
            ..routines::internal(name.to_owned(), Vec::new(), Type::TRIGGER)
        };
        objects.push(Object::new(
            Definition::Function(Arc::new(function)),
            BOOTSTRAP_ROLE,
        ));
    }
    objects
}
