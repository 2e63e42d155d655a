//! A plan as XML or YAML. Both are other spellings of its JSON: a list of one query, with nested lists of plans.

use serde_json::{Map, Value as Json};

type Fields = Map<String, Json>;

pub(super) fn xml(query: &Fields) -> String {
    let mut text = String::from("<explain xmlns=\"http://www.postgresql.org/2009/explain\">\n");
    write_element("Query", &query.clone().into(), 2, &mut text);
    text + "</explain>"
}

fn write_element(name: &str, value: &Json, indent: usize, text: &mut String) {
    let tag = name.replace(|character: char| !character.is_ascii_alphanumeric(), "-");
    let children: Vec<_> = match value {
        Json::Object(fields) => fields
            .iter()
            .map(|(name, value)| (name.as_str(), value))
            .collect(),
        Json::Array(plans) => plans.iter().map(|plan| ("Plan", plan)).collect(),
        scalar => {
            let content = scalar
                .as_str()
                .map_or_else(|| scalar.to_string(), str::to_owned);
            let content = content
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;");
            return text.push_str(&format!("{:indent$}<{tag}>{content}</{tag}>\n", ""));
        }
    };
    text.push_str(&format!("{:indent$}<{tag}>\n", ""));
    for (name, child) in children {
        write_element(name, child, indent + 2, text);
    }
    text.push_str(&format!("{:indent$}</{tag}>\n", ""));
}

pub(super) fn yaml(query: &Fields) -> String {
    let mut lines = Vec::new();
    write_mapping(query, 2, true, &mut lines);
    lines.join("\n")
}

/// The first line of an item of a list has a dash in its indentation. Scalars are written as JSON, which YAML includes.
fn write_mapping(fields: &Fields, indent: usize, is_item: bool, lines: &mut Vec<String>) {
    for (position, (name, value)) in fields.iter().enumerate() {
        let key = format!(
            "{:>indent$}{name}: ",
            if is_item && position == 0 { "- " } else { "" }
        );
        lines.push(if value.is_object() || value.is_array() {
            key
        } else {
            format!("{key}{value}")
        });
        if let Json::Object(inner) = value {
            write_mapping(inner, indent + 2, false, lines);
        }
        for plan in value
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Json::as_object)
        {
            write_mapping(plan, indent + 4, true, lines);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn names_stay_text_in_either_format() {
        let query = json!({"Plan": {"Node Type": "Limit", "Plans": [{"Alias": "<a> & \"b\"", "Actual Rows": 2}]}});
        let query = query.as_object().unwrap();
        let lines = [
            "- Plan: ",
            "    Node Type: \"Limit\"",
            "    Plans: ",
            r#"      - Alias: "<a> & \"b\"""#,
        ];
        assert_eq!(yaml(query), lines.join("\n") + "\n        Actual Rows: 2");
        let inner = "<Plans><Plan><Alias>&lt;a&gt; &amp; \"b\"</Alias><Actual-Rows>2</Actual-Rows></Plan></Plans>";
        assert!(
            xml(query)
                .lines()
                .map(str::trim)
                .collect::<String>()
                .contains(inner)
        );
    }
}
