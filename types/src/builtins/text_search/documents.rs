//! The functions that read a document, which is text or the strings in JSON: `to_tsvector` and `ts_headline`.

use super::json::{self, Parts};
use crate::json::Raw;
use crate::text_search::headline::{Options, headline};
use crate::text_search::vector::TsVector;
use crate::text_search::{Analyzer, Joint, TsQuery};
use crate::{Jsonb, Result, builtins};

fn vector_of_text(document: &str, analyzer: &Analyzer) -> Result<TsVector> {
    analyzer.vector(&[document], Joint::Nothing)
}

fn vector_of_json(document: &str, analyzer: &Analyzer) -> Result<TsVector> {
    json::vector(&Raw::new(document), Parts::STRINGS, analyzer)
}

fn vector_of_jsonb(document: &Jsonb, analyzer: &Analyzer) -> Result<TsVector> {
    json::vector(document, Parts::STRINGS, analyzer)
}

fn headline_of_text(
    document: &str,
    query: &TsQuery,
    options: &str,
    analyzer: &Analyzer,
) -> Result<String> {
    headline(document, query, &Options::parse(options)?, analyzer)
}

fn headline_of_json(
    document: &str,
    query: &TsQuery,
    options: &str,
    analyzer: &Analyzer,
) -> Result<String> {
    let options = Options::parse(options)?;
    let mut text = String::new();
    json::write_with_strings(
        &Raw::new(document),
        &|string| headline(string, query, &options, analyzer),
        &mut text,
    )?;
    Ok(text)
}

fn headline_of_jsonb(
    document: &Jsonb,
    query: &TsQuery,
    options: &str,
    analyzer: &Analyzer,
) -> Result<Jsonb> {
    headline_of_json(&document.to_string(), query, options, analyzer)?.parse()
}

/// Each function comes with a configuration, and without one, when it depends on a setting.
macro_rules! functions {
    ($($ty:ident: $vector:ident, $headline:ident;)*) => {
        builtins! {
            pub(super) const FUNCTIONS(call);
            $(
                immutable fn to_tsvector(config: regconfig, document: $ty) -> tsvector {
                    $vector(document, &Analyzer::new(config, call.env)?)
                }
                stable fn to_tsvector(document: $ty) -> tsvector { $vector(document, &Analyzer::by_default(call.env)?) }
                immutable fn ts_headline(config: regconfig, document: $ty, query: tsquery, options: text) -> $ty {
                    $headline(document, query, options, &Analyzer::new(config, call.env)?)
                }
                immutable fn ts_headline(config: regconfig, document: $ty, query: tsquery) -> $ty {
                    $headline(document, query, "", &Analyzer::new(config, call.env)?)
                }
                stable fn ts_headline(document: $ty, query: tsquery, options: text) -> $ty {
                    $headline(document, query, options, &Analyzer::by_default(call.env)?)
                }
                stable fn ts_headline(document: $ty, query: tsquery) -> $ty {
                    $headline(document, query, "", &Analyzer::by_default(call.env)?)
                }
            )*
            immutable fn json_to_tsvector(config: regconfig, document: json, filter: jsonb) -> tsvector {
                json::vector(&Raw::new(document), Parts::of_filter(filter)?, &Analyzer::new(config, call.env)?)
            }
            stable fn json_to_tsvector(document: json, filter: jsonb) -> tsvector {
                json::vector(&Raw::new(document), Parts::of_filter(filter)?, &Analyzer::by_default(call.env)?)
            }
            immutable fn jsonb_to_tsvector(config: regconfig, document: jsonb, filter: jsonb) -> tsvector {
                json::vector(document, Parts::of_filter(filter)?, &Analyzer::new(config, call.env)?)
            }
            stable fn jsonb_to_tsvector(document: jsonb, filter: jsonb) -> tsvector {
                json::vector(document, Parts::of_filter(filter)?, &Analyzer::by_default(call.env)?)
            }
        }
    };
}

functions! {
    text: vector_of_text, headline_of_text;
    json: vector_of_json, headline_of_json;
    jsonb: vector_of_jsonb, headline_of_jsonb;
}
