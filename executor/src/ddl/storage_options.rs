//! `WITH (fillfactor = 70, …)`. These tune PostgreSQL's storage, so they are checked and recorded, and change nothing.

use lockpoint_planner::ast::{NamedOption, OptionValue};
use lockpoint_planner::catalog::{IndexMethod, Relation, RelationKind};
use lockpoint_types::{Error, Result, bail};

use super::Editor;
use crate::settings;

pub(super) fn storage_options(
    options: &[NamedOption],
    kind: &RelationKind,
) -> Result<Vec<(String, String)>> {
    let mut recorded: Vec<(String, String)> = Vec::new();
    for NamedOption { name, value, .. } in options {
        let text = match value {
            _ if name == "oids" && settings::option_is_on(name, value)? => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "tables declared WITH OIDS are not supported"
                )
            }
            _ if name == "oids" => continue,
            OptionValue::Text(text) => text,
            OptionValue::Absent => "true",
            _ => {
                return Err(Error::syntax(format!(
                    "parameter \"{name}\" takes a single value"
                )));
            }
        };
        if recorded.iter().any(|(earlier, _)| earlier == name) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "parameter \"{name}\" specified more than once"
            );
        }
        match accepts(kind, name, text) {
            Some(true) => recorded.push((name.clone(), text.to_owned())),
            Some(false) => bail!(
                INVALID_PARAMETER_VALUE,
                "invalid value for option \"{name}\": {text}"
            ),
            None => bail!(INVALID_PARAMETER_VALUE, "unrecognized parameter \"{name}\""),
        }
    }
    Ok(recorded)
}

/// Of `ALTER COLUMN … SET (…)`.
pub(super) fn column_options(options: &[NamedOption]) -> Result<Vec<(String, String)>> {
    let mut recorded = Vec::new();
    for NamedOption { name, value, .. } in options {
        if !matches!(name.as_str(), "n_distinct" | "n_distinct_inherited") {
            bail!(INVALID_PARAMETER_VALUE, "unrecognized parameter \"{name}\"");
        }
        match value {
            OptionValue::Text(text) if text.parse().is_ok_and(|number: f64| number >= -1.0) => {
                recorded.push((name.clone(), text.clone()))
            }
            _ => bail!(
                INVALID_PARAMETER_VALUE,
                "option \"{name}\" takes a number of at least -1"
            ),
        }
    }
    Ok(recorded)
}

impl Editor<'_> {
    /// Removes the options that are named, and adds those that are given.
    pub fn replace_column_options(
        &self,
        table: &Relation,
        position: usize,
        named: &[NamedOption],
        given: Vec<(String, String)>,
    ) -> Result<()> {
        self.set(table.oid, |table: &mut Relation| {
            let options = &mut table.columns[position].options;
            options.retain(|(name, _)| named.iter().all(|option| option.name != *name));
            options.extend(given);
        })?;
        Ok(())
    }
}

/// `None` if this kind of relation has no such option.
fn accepts(kind: &RelationKind, name: &str, value: &str) -> Option<bool> {
    let is_boolean = settings::boolean(value).is_some();
    let within = |least: f64, most: f64| {
        value
            .parse()
            .is_ok_and(|number: f64| (least..=most).contains(&number))
    };
    let is_auto = value.eq_ignore_ascii_case("auto");
    Some(match (kind, name.strip_prefix("toast.").unwrap_or(name)) {
        // A view's options have effects, and are checked where they take them.
        (RelationKind::View(_), _) => true,
        (_, "fillfactor") => within(10.0, 100.0),
        (RelationKind::Index(index), name) => match name {
            "m" if index.method == IndexMethod::Hnsw => within(2.0, 100.0),
            "ef_construction" if index.method == IndexMethod::Hnsw => within(4.0, 1000.0),
            "lists" if index.method == IndexMethod::IvfFlat => within(1.0, 32768.0),
            "length" if index.method == IndexMethod::Bloom => within(1.0, 4096.0),
            _ if index.method == IndexMethod::Bloom
                && matches!(
                    name.strip_prefix("col").map(str::parse),
                    Some(Ok(1..=32_u8))
                ) =>
            {
                within(1.0, 4095.0)
            }
            "deduplicate_items" | "fastupdate" | "autosummarize" => is_boolean,
            "buffering" => is_boolean || is_auto,
            "gin_pending_list_limit" | "pages_per_range" | "vacuum_cleanup_index_scale_factor" => {
                within(0.0, f64::MAX)
            }
            _ => return None,
        },
        (_, "autovacuum_enabled" | "vacuum_truncate" | "user_catalog_table") => is_boolean,
        (_, "vacuum_index_cleanup") => is_boolean || is_auto,
        (_, "parallel_workers") => within(0.0, 1024.0),
        (_, "toast_tuple_target") => within(128.0, 8160.0),
        (_, "log_autovacuum_min_duration") => within(-1.0, f64::MAX),
        (_, name) if name.starts_with("autovacuum_") && name.ends_with("_scale_factor") => {
            within(0.0, 100.0)
        }
        (_, name) if name.starts_with("autovacuum_") => within(-1.0, f64::MAX),
        _ => return None,
    })
}
