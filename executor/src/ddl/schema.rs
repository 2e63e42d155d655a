//! Schemas and collations.

use std::sync::Arc;

use lockpoint_planner::ast::{
    CollationDefinition, Ddl, NamedOption, OptionValue, QualifiedName, RoleName,
};
use lockpoint_planner::catalog::{Collation, Definition, Privilege, Schema};
use lockpoint_types::collation::{Collator, Letters, system};
use lockpoint_types::{Error, Oid, Result, SqlState, bail, error, identifier};

use super::Editor;
use crate::settings;

impl Editor<'_> {
    pub fn claim_schema_name(&self, name: &str) -> Result<()> {
        if name.starts_with("pg_") {
            return Err(error!(RESERVED_NAME, "unacceptable schema name \"{name}\"")
                .detail("The prefix \"pg_\" is reserved for system schemas."));
        }
        if self.catalog().schema_named(name).is_none() {
            self.reserve_name(0, name)?;
        }
        if self.catalog().schema_named(name).is_some() {
            return Err(error!(DUPLICATE_SCHEMA, "schema \"{name}\" already exists"));
        }
        Ok(())
    }

    pub fn create_schema(
        &self,
        name: Option<&str>,
        owner: Option<&RoleName>,
        if_not_exists: bool,
        elements: &[Ddl],
    ) -> Result<()> {
        let owner = owner.unwrap_or(&RoleName::CurrentUser);
        let name = name.map_or_else(|| self.role_text(owner), str::to_owned);
        let owner = self.role_oid(owner)?;
        self.runner.require_on_database(Privilege::Create)?;
        self.runner.require_membership(owner)?;
        if let Err(error) = self.claim_schema_name(&name) {
            return self.skip_if(
                if_not_exists && error.state() == SqlState::DUPLICATE_SCHEMA,
                error,
            );
        }
        self.runner.acting_as(owner, || {
            self.create(Definition::Schema(Arc::new(Schema {
                oid: self.new_oid()?,
                name: name.clone(),
            })))?;
            self.create_elements(&name, elements)
        })
    }

    fn create_elements(&self, name: &str, elements: &[Ddl]) -> Result<()> {
        if elements.is_empty() {
            return Ok(());
        }
        // Elements may refer to ones written after them, as long as those are of an earlier kind.
        let mut elements: Vec<_> = elements
            .iter()
            .map(|element| (element_order(element), element))
            .collect();
        elements.sort_by_key(|((order, _), _)| *order);
        if let Some(other) = elements
            .iter()
            .filter_map(|((_, name), _)| name.as_ref()?.schema.as_ref())
            .find(|schema| **schema != name)
        {
            bail!(
                INVALID_SCHEMA_DEFINITION,
                "CREATE specifies a schema ({other}) different from the one being created ({name})"
            );
        }
        let is_temporary = |element: &Ddl| {
            matches!(element, Ddl::CreateTable(it) if it.table.persistence == lockpoint_planner::ast::Persistence::Temporary)
                || matches!(element, Ddl::CreateView(it) if it.temporary)
        };
        if elements.iter().any(|(_, element)| is_temporary(element)) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot create temporary relation in non-temporary schema"
            );
        }
        let path = [
            identifier::quote(name).into_owned(),
            self.runner.show("search_path")?,
        ]
        .join(", ");
        let path = [(
            "search_path".to_owned(),
            path.trim_end_matches([',', ' ']).to_owned(),
        )];
        self.runner.with_settings(&path, || {
            elements
                .iter()
                .try_for_each(|(_, element)| self.run(element))
        })
    }

    pub fn claim_collation_name(&self, schema: Oid, name: &str) -> Result<()> {
        self.reserve_name(schema, name)?;
        if self.catalog().collation_named(schema, name).is_some() {
            return Err(error!(
                DUPLICATE_OBJECT,
                "collation \"{name}\" already exists"
            ));
        }
        Ok(())
    }

    pub fn create_collation(
        &self,
        name: &QualifiedName,
        if_not_exists: bool,
        definition: &CollationDefinition,
    ) -> Result<()> {
        let model = match definition {
            CollationDefinition::Options(options) => collation_options(options)?,
            CollationDefinition::From(original) if original.name == "default" => {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "collation \"default\" cannot be copied"
                )
            }
            CollationDefinition::From(original) => self.runner.with_planner(|context| {
                context
                    .collation(original)
                    .map(|original| Collation::clone(original))
            })?,
        };
        let schema = self.creation_schema(name)?;
        if let Err(error) = self.claim_collation_name(schema, &name.name) {
            return self.skip_if(
                if_not_exists && error.state() == SqlState::DUPLICATE_OBJECT,
                error,
            );
        }
        self.create(Definition::Collation(Arc::new(Collation {
            oid: self.new_oid()?,
            schema,
            name: name.name.clone(),
            ..model
        })))
    }
}

/// When an element of `CREATE SCHEMA` is made, and the name that says in which schema.
fn element_order(element: &Ddl) -> (u8, Option<&QualifiedName>) {
    match element {
        Ddl::CreateSequence(create) => (0, Some(&create.name)),
        Ddl::CreateTable(create) => (1, Some(&create.table.name)),
        Ddl::CreateView(create) => (2, Some(&create.name)),
        Ddl::CreateIndex(create) => (3, Some(&create.table)),
        Ddl::CreateTrigger(create) => (4, Some(&create.table)),
        _ => (5, None),
    }
}

/// The collation that the options describe, as yet without a name.
fn collation_options(options: &[NamedOption]) -> Result<Collation> {
    let mut locale = None;
    let mut ctype = None;
    let mut provider = "libc".to_owned();
    let mut deterministic = true;
    for (position, option @ NamedOption { name, value, at }) in options.iter().enumerate() {
        option.check_not_among(&options[..position])?;
        match (name.as_str(), value) {
            ("locale" | "lc_collate", OptionValue::Text(text)) => locale = Some(text.as_str()),
            ("lc_ctype", OptionValue::Text(text)) => ctype = Some(text.as_str()),
            ("version", OptionValue::Text(_)) => {}
            ("deterministic", _) => deterministic = settings::option_is_on(name, value)?,
            ("provider", OptionValue::Text(text)) => provider = text.to_ascii_lowercase(),
            ("rules", _) => return Err(Error::unsupported("a collation with RULES").at(*at)),
            _ => {
                return Err(Error::syntax(format!(
                    "collation attribute \"{name}\" not recognized"
                ))
                .at(*at));
            }
        }
    }
    let unnamed = Collation {
        oid: 0,
        schema: 0,
        name: String::new(),
        locale: None,
        deterministic,
        collate: None,
        ctype: None,
        builtin: None,
    };
    if !["builtin", "icu", "libc"].contains(&provider.as_str()) {
        bail!(
            INVALID_OBJECT_DEFINITION,
            "unrecognized collation provider: {provider}"
        );
    }
    match locale {
        None => bail!(
            INVALID_OBJECT_DEFINITION,
            "parameter \"locale\" must be specified"
        ),
        Some(locale) if provider == "icu" => {
            Collator::new(locale, deterministic)?;
            Ok(Collation {
                locale: Some(locale.to_owned()),
                ..unnamed
            })
        }
        Some(_) if !deterministic => {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "nondeterministic collations not supported with this provider"
            )
        }
        Some(locale) if provider == "builtin" => {
            Letters::of_builtin(locale)?;
            Ok(Collation {
                builtin: Some(locale.replace("C.UTF8", "C.UTF-8")),
                ..unnamed
            })
        }
        Some(collate) => {
            let ctype = ctype.unwrap_or(collate);
            for name in [collate, ctype] {
                system::check(name).map_err(|error| match error.state() {
                    SqlState::WRONG_OBJECT_TYPE => error!(
                        INVALID_PARAMETER_VALUE,
                        "could not create locale \"{name}\""
                    ),
                    _ => error,
                })?;
            }
            Ok(Collation {
                collate: Some(collate.to_owned()),
                ctype: Some(ctype.to_owned()),
                ..unnamed
            })
        }
    }
}
