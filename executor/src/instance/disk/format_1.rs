//! Reading a row of the catalog that format 1 wrote, by what sets it apart from format 2.
//!
//! Its SQL is text, and comes out as text. That, and whatever else needs the rest of the catalog or a table's rows, is
//! left to [`crate::ddl::upkeep`].

use lockpoint_planner::parse;
use lockpoint_types::{Result, error};
use serde_json::{Map, Value, json};

use super::object::Object;
use crate::instance::decode;

/// Format 1 read a decimal of up to so many characters exactly.
const EXACT_DECIMAL_LENGTH_MAX: usize = 15;

type Fields = Map<String, Value>;

pub(super) fn read(json: &[u8]) -> Result<Object> {
    let mut object: Value = decode(json)?;
    let mut change = |path: &str, change: fn(&mut Fields)| {
        if let Some(Value::Object(fields)) = object.pointer_mut(path) {
            change(fields);
        }
    };
    change("/definition/Relation", relation);
    change("/definition/Relation/kind/Index", index);
    change("/definition/Type", user_type);
    change("/definition/Type/kind/Range", range);
    change("/definition/Function", function);
    serde_json::from_value(object).map_err(|cause| {
        error!(
            DATA_CORRUPTED,
            "a definition of format 1 cannot be read: {cause}"
        )
    })
}

fn relation(relation: &mut Fields) {
    relation
        .entry("advice")
        .or_insert(json!({"replica_identity": "Default"}));
}

fn index(index: &mut Fields) {
    let method = match index.get("method").and_then(Value::as_str) {
        Some("btree") => "BTree",
        Some("hash") => "Hash",
        Some("gist") => "Gist",
        Some("gin") => "Gin",
        Some("brin") => "Brin",
        Some("spgist") => "SpGist",
        _ => return,
    };
    index.insert("method".to_owned(), json!(method));
    index.insert("entries".to_owned(), json!("Unexamined"));
}

/// An enum's keys were decimals, which were written exactly and could be read back a rounding away. So a row may hold
/// either key, and the catalog may hold the other.
fn user_type(user_type: &mut Fields) {
    let mut has_stray_keys = false;
    if let Some(Value::Array(members)) = user_type
        .get_mut("kind")
        .and_then(|kind| kind.get_mut("Enum"))
    {
        let keys: Vec<f64> = members
            .iter()
            .map(|member| member["sort_key"].as_f64().unwrap_or(f64::NAN))
            .collect();
        has_stray_keys = keys
            .iter()
            .any(|key| key.to_string().len() > EXACT_DECIMAL_LENGTH_MAX);
        let fit_float4 = keys
            .windows(2)
            .all(|pair| (pair[0] as f32) < (pair[1] as f32));
        for ((member, key), number) in members.iter_mut().zip(keys).zip(1u32..) {
            let Value::Object(member) = member else {
                continue;
            };
            let sort_order = if fit_float4 {
                f64::from(key as f32)
            } else {
                f64::from(number)
            };
            member.remove("sort_key");
            member.insert(
                "key".to_owned(),
                json!({"major": key.to_bits(), "minor": []}),
            );
            member.insert("sort_order".to_owned(), json!(sort_order.to_bits()));
        }
    }
    user_type.insert("has_stray_keys".to_owned(), json!(has_stray_keys));
}

fn range(range: &mut Fields) {
    range.insert("collation".to_owned(), json!(0));
}

fn function(function: &mut Fields) {
    for estimate in ["cost", "rows"] {
        if let Some(number) = function.get(estimate).and_then(Value::as_f64) {
            function.insert(estimate.to_owned(), json!(number.to_bits()));
        }
    }
    let Some(form) = function.remove("body_form").filter(|form| form != "String") else {
        return;
    };
    let Some(Value::String(script)) = function.insert("body".to_owned(), json!("")) else {
        return;
    };
    let statements: Vec<&str> = match parse::statements(&script) {
        Ok(statements) => statements
            .into_iter()
            .map(|parsed| &script[parsed.range])
            .collect(),
        Err(_) => vec![&script],
    };
    function.insert(
        "standard_body".to_owned(),
        json!({"form": form, "statements": statements}),
    );
}
