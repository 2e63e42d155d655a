//! The `NOT NULL` constraints that a new table starts with: all that is said of a column is gathered into one.

use lockpoint_planner::ast::{self, ColumnDefinition, ConstraintKind as Written};
use lockpoint_planner::catalog::{Constraint, Relation};
use lockpoint_types::{Oid, Result, bail};

use super::Editor;
use super::naming::first_free;
use super::not_null::{NotNull, partitioned_no_inherit, required_column};

/// One mention of a column's `NOT NULL`.
pub(super) struct Mention {
    column: String,
    name: Option<String>,
    no_inherit: bool,
}

impl Mention {
    fn implied(column: &str) -> Mention {
        Mention {
            column: column.to_owned(),
            name: None,
            no_inherit: false,
        }
    }

    fn written(column: &str, written: &ast::Constraint) -> Mention {
        Mention {
            name: written.name.clone(),
            no_inherit: written.no_inherit,
            ..Mention::implied(column)
        }
    }
}

/// The one constraint that a column's mentions amount to, if there are any.
pub(super) fn gather<'a>(mentions: &'a [Mention], column: &str) -> Result<Option<NotNull<'a>>> {
    let mut gathered: Option<NotNull> = None;
    for mention in mentions.iter().filter(|mention| mention.column == column) {
        let wanted = gathered.get_or_insert(NotNull {
            no_inherit: mention.no_inherit,
            ..NotNull::default()
        });
        if wanted.no_inherit != mention.no_inherit {
            bail!(
                SYNTAX_ERROR,
                "conflicting NO INHERIT declaration for not-null constraint on column \"{column}\""
            );
        }
        if let Some(name) = mention.name.as_deref()
            && let Some(earlier) = wanted.name.replace(name).filter(|earlier| *earlier != name)
        {
            bail!(
                SYNTAX_ERROR,
                "conflicting not-null constraint names \"{earlier}\" and \"{name}\""
            );
        }
    }
    Ok(gathered)
}

impl Editor<'_> {
    /// Before version 18, a column's plain `NOT NULL` is no constraint, and its name means nothing.
    pub fn column_mentions(&self, definition: &ColumnDefinition) -> Vec<Mention> {
        let column = &definition.name.name;
        let written = &definition.not_null_constraints;
        if !self.names_not_nulls() && !written.iter().any(|it| it.no_inherit) {
            return Vec::new();
        }
        let mut mentions: Vec<_> = written
            .iter()
            .map(|it| Mention::written(column, it))
            .collect();
        if super::column::is_counter(definition) {
            mentions.push(Mention::implied(column));
        }
        mentions
    }

    /// What `LIKE` brings.
    pub fn model_mentions(&self, model: &Relation) -> Vec<Mention> {
        let catalog = self.catalog();
        let mut mentions = Vec::new();
        for (position, column) in model.live_columns().filter(|(_, column)| column.not_null) {
            match catalog.not_null(model.oid, position) {
                Some(it) => mentions.push(Mention {
                    name: Some(it.name.clone()),
                    no_inherit: it.no_inherit,
                    ..Mention::implied(&column.name)
                }),
                None if self.names_not_nulls() => mentions.push(Mention::implied(&column.name)),
                None => {}
            }
        }
        mentions
    }

    /// `constraints` are all that the statement has. Those of other kinds are yet to be made, and keep their names.
    pub fn add_first_not_nulls(
        &self,
        oid: Oid,
        mut mentions: Vec<Mention>,
        constraints: &[&ast::Constraint],
        models: &[Oid],
    ) -> Result<()> {
        let catalog = self.catalog();
        let table = self.relation(oid)?;
        for constraint in constraints {
            match &constraint.kind {
                Written::NotNull(column) => {
                    required_column(&table, column)?;
                    mentions.push(Mention::written(&column.name, constraint));
                }
                Written::Key {
                    primary: true,
                    columns,
                    ..
                } if self.names_not_nulls() => {
                    mentions.extend(columns.iter().map(|column| Mention::implied(&column.name)));
                }
                _ => {}
            }
        }
        let mut reserved: Vec<&str> = constraints
            .iter()
            .filter_map(|it| it.name.as_deref())
            .collect();
        reserved.extend(mentions.iter().filter_map(|it| it.name.as_deref()));
        reserved.extend(
            models
                .iter()
                .flat_map(|&model| catalog.constraints(model))
                .map(|it| it.name.as_str()),
        );

        for (position, column) in table.live_columns() {
            let column = column.name.as_str();
            let given: Option<&Constraint> = catalog
                .parents(&table)
                .find_map(|parent| catalog.inheritable_not_null(parent, column));
            let wanted = match (gather(&mentions, column)?, given) {
                (Some(own), _) if own.no_inherit && table.is_partitioned() => {
                    return Err(partitioned_no_inherit());
                }
                (Some(own), Some(_)) if own.no_inherit => {
                    bail!(
                        DATATYPE_MISMATCH,
                        "cannot define not-null constraint with NO INHERIT on column \"{column}\""
                    )
                }
                (Some(own), _) => own,
                (None, Some(given)) => NotNull {
                    name: Some(given.name.as_str()).filter(|name| !reserved.contains(name)),
                    is_inherited: true,
                    ..NotNull::default()
                },
                (None, None) => continue,
            };
            let name = match wanted.name {
                Some(name) => name.to_owned(),
                None => first_free(&table.name, &[column], "not_null", |name| {
                    Ok(!reserved.contains(&name) && !self.has_constraint(table.schema, name))
                })?,
            };
            self.record_not_null(
                &table,
                position,
                NotNull {
                    name: Some(&name),
                    ..wanted
                },
            )?;
        }
        Ok(())
    }
}
