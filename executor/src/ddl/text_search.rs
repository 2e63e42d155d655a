//! Defining text search configurations and dictionaries.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockpoint_planner::ast::{
    ConfigurationSource, MappingChange, NamedOption, OptionValue, QualifiedName, TextSearchDdl,
};
use lockpoint_planner::catalog::{
    Definition, PG_CATALOG, TextSearchBody, TextSearchKind, TextSearchObject,
};
use lockpoint_txn::TableMode;
use lockpoint_types::text_search::{Configuration, Dictionary, Template, TokenType};
use lockpoint_types::{Env, Error, Oid, Result, bail, error};

use super::Editor;

pub(super) fn tag(statement: &TextSearchDdl) -> &'static str {
    match statement {
        TextSearchDdl::CreateConfiguration { .. } => "CREATE TEXT SEARCH CONFIGURATION",
        TextSearchDdl::CreateDictionary { .. } => "CREATE TEXT SEARCH DICTIONARY",
        TextSearchDdl::AlterConfiguration { .. } => "ALTER TEXT SEARCH CONFIGURATION",
        TextSearchDdl::AlterDictionary { .. } => "ALTER TEXT SEARCH DICTIONARY",
    }
}

impl Editor<'_> {
    pub fn define_text_search(&self, statement: &TextSearchDdl) -> Result<()> {
        match statement {
            TextSearchDdl::CreateConfiguration { name, source } => {
                let configuration = self.configuration_from(source)?;
                self.create_text_search(name, TextSearchBody::Configuration(configuration))
            }
            TextSearchDdl::CreateDictionary {
                name,
                template,
                options,
            } => {
                let dictionary = Dictionary {
                    template: self.template_named(template)?,
                    options: options
                        .iter()
                        .map(dictionary_option)
                        .collect::<Result<_>>()?,
                };
                dictionary.check()?;
                self.create_text_search(name, TextSearchBody::Dictionary(dictionary))
            }
            TextSearchDdl::AlterConfiguration {
                name,
                token_types,
                change,
            } => {
                let oid = self.check_out_text_search(TextSearchKind::Configuration, name)?;
                let mut configuration = self.runner.text_search_configuration(oid)?;
                self.change_mapping(&mut configuration, token_types, change)?;
                self.set_body(oid, TextSearchBody::Configuration(configuration))
            }
            TextSearchDdl::AlterDictionary { name, options } => {
                let oid = self.check_out_text_search(TextSearchKind::Dictionary, name)?;
                let mut dictionary = self.runner.text_search_dictionary(oid)?;
                for option in options {
                    dictionary.options.retain(|(name, _)| *name != option.name);
                    if option.value != OptionValue::Absent {
                        dictionary.options.push(dictionary_option(option)?);
                    }
                }
                dictionary.check()?;
                self.set_body(oid, TextSearchBody::Dictionary(dictionary))
            }
        }
    }

    pub fn text_search_oid(&self, kind: TextSearchKind, name: &QualifiedName) -> Result<Oid> {
        self.runner
            .with_planner(|context| Ok(context.text_search_object(kind, name)?.oid))
    }

    /// PostgreSQL leaves this check to the unique index of its catalog, and so reports a unique violation.
    pub fn claim_text_search_name(
        &self,
        kind: TextSearchKind,
        schema: Oid,
        name: &str,
    ) -> Result<()> {
        self.reserve_name(schema, name)?;
        if self
            .catalog()
            .text_search_named(kind, schema, name)
            .is_some()
        {
            bail!(
                UNIQUE_VIOLATION,
                "{} \"{name}\" already exists",
                kind.noun()
            );
        }
        Ok(())
    }

    fn create_text_search(&self, name: &QualifiedName, body: TextSearchBody) -> Result<()> {
        let object = TextSearchObject {
            schema: self.creation_schema(name)?,
            oid: self.new_oid()?,
            name: name.name.clone(),
            body,
        };
        self.claim_text_search_name(object.kind(), object.schema, &object.name)?;
        self.create(Definition::TextSearch(Arc::new(object)))
    }

    /// After this, the catalog has the object's latest definition, and no other transaction can change it.
    fn check_out_text_search(&self, kind: TextSearchKind, name: &QualifiedName) -> Result<Oid> {
        let oid = self.text_search_oid(kind, name)?;
        self.require_owner(oid)?;
        self.lock(oid, TableMode::AccessShare)?;
        self.check_out(oid).map(|_| oid)
    }

    fn set_body(&self, oid: Oid, body: TextSearchBody) -> Result<()> {
        self.set(oid, |object: &mut TextSearchObject| object.body = body)
            .map(drop)
    }

    fn may_be_in(&self, home: Oid, name: &QualifiedName) -> Result<bool> {
        let found = self.runner.with_planner(|context| {
            context.check_schema(name)?;
            context.search(name, |schema| (schema == home).then_some(()))
        });
        Ok(found?.is_some())
    }

    fn template_named(&self, name: &QualifiedName) -> Result<Template> {
        if let Some(template) = Template::ALL
            .into_iter()
            .find(|template| template.name() == name.name)
            && let Some(home) = self
                .runner
                .with_planner(|context| context.home_schema(template.extension()))
            && self.may_be_in(home, name)?
        {
            return Ok(template);
        }
        bail!(
            UNDEFINED_OBJECT,
            "text search template \"{name}\" does not exist"
        )
    }

    fn configuration_from(&self, source: &ConfigurationSource) -> Result<Configuration> {
        match source {
            ConfigurationSource::Copy(original) => {
                let original = self.text_search_oid(TextSearchKind::Configuration, original)?;
                self.runner.text_search_configuration(original)
            }
            ConfigurationSource::Parser(parser)
                if parser.name == "default" && self.may_be_in(PG_CATALOG, parser)? =>
            {
                Ok(Configuration::default())
            }
            ConfigurationSource::Parser(parser) => bail!(
                UNDEFINED_OBJECT,
                "text search parser \"{parser}\" does not exist"
            ),
        }
    }

    fn change_mapping(
        &self,
        Configuration { mapping }: &mut Configuration,
        token_types: &[String],
        change: &MappingChange,
    ) -> Result<()> {
        let token_type = |alias: &String| {
            TokenType::named(alias).ok_or_else(|| {
                error!(
                    INVALID_PARAMETER_VALUE,
                    "token type \"{alias}\" does not exist"
                )
            })
        };
        let kinds: BTreeSet<TokenType> =
            token_types.iter().map(token_type).collect::<Result<_>>()?;
        let dictionary =
            |name: &QualifiedName| self.text_search_oid(TextSearchKind::Dictionary, name);
        match change {
            MappingChange::Add(names) | MappingChange::Set(names) => {
                let dictionaries: Vec<Oid> = names.iter().map(dictionary).collect::<Result<_>>()?;
                for kind in kinds {
                    let replaced = mapping.insert(kind, dictionaries.clone());
                    if replaced.is_some() && matches!(change, MappingChange::Add(_)) {
                        bail!(
                            UNIQUE_VIOLATION,
                            "mapping for token type \"{}\" already exists",
                            kind.alias()
                        );
                    }
                }
            }
            MappingChange::Replace { old, new } => {
                let old = dictionary(old)?;
                let new = dictionary(new)?;
                let chosen = mapping
                    .iter_mut()
                    .filter(|(kind, _)| kinds.is_empty() || kinds.contains(kind));
                for used in chosen.flat_map(|(_, dictionaries)| dictionaries) {
                    if *used == old {
                        *used = new;
                    }
                }
            }
            MappingChange::Drop { if_exists } => {
                for kind in kinds {
                    if mapping.remove(&kind).is_none() {
                        let error = error!(
                            UNDEFINED_OBJECT,
                            "mapping for token type \"{}\" does not exist",
                            kind.alias()
                        );
                        self.skip_if(*if_exists, error)?;
                    }
                }
            }
        }
        Ok(())
    }
}

fn dictionary_option(NamedOption { name, value, .. }: &NamedOption) -> Result<(String, String)> {
    match value {
        OptionValue::Text(value) => Ok((name.clone(), value.clone())),
        _ => Err(Error::syntax(format!("{name} requires a parameter"))),
    }
}
