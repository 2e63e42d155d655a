//! `CREATE` and `ALTER` of text search configurations and dictionaries.

use lockpoint_types::{Error, Result, bail, error};

use super::parser::Parser;
use crate::ast::{
    ConfigurationSource, Ddl, MappingChange, NamedOption, OptionValue, QualifiedName, TextSearchDdl,
};
use crate::catalog::TextSearchKind;

impl Parser<'_> {
    pub(super) fn create_text_search(&mut self) -> Result<Ddl> {
        let statement = if self.eat("text search configuration") {
            self.create_configuration()?
        } else {
            self.expect("text search dictionary")?;
            self.create_dictionary()?
        };
        Ok(Ddl::TextSearch(statement))
    }

    fn create_configuration(&mut self) -> Result<TextSearchDdl> {
        let name = self.qualified_name()?;
        let mut sources = self.tuple(|parser| {
            let option = parser.label()?;
            parser.expect("=")?;
            let value = parser.name_as_value()?;
            match option.as_str() {
                "parser" => Ok(ConfigurationSource::Parser(value)),
                "copy" => Ok(ConfigurationSource::Copy(value)),
                _ => Err(Error::syntax(format!(
                    "text search configuration parameter \"{option}\" not recognized"
                ))),
            }
        })?;
        match sources.pop() {
            Some(source) if sources.is_empty() => {
                Ok(TextSearchDdl::CreateConfiguration { name, source })
            }
            _ => Err(Error::syntax("cannot specify both PARSER and COPY options")),
        }
    }

    fn create_dictionary(&mut self) -> Result<TextSearchDdl> {
        let name = self.qualified_name()?;
        let mut template = None;
        let mut options = Vec::new();
        self.tuple(|parser| {
            let at = parser.at();
            let name = parser.label()?;
            parser.expect("=")?;
            if name == "template" {
                template = Some(parser.name_as_value()?);
            } else {
                options.push(NamedOption {
                    name,
                    value: parser.option_value()?,
                    at,
                });
            }
            Ok(())
        })?;
        let template = template.ok_or_else(|| {
            error!(
                INVALID_OBJECT_DEFINITION,
                "text search template is required"
            )
        })?;
        Ok(TextSearchDdl::CreateDictionary {
            name,
            template,
            options,
        })
    }

    /// An object's name as the value of an option, where it may also be a keyword or a string.
    fn name_as_value(&mut self) -> Result<QualifiedName> {
        if self.syntax_at(1) == "." {
            return self.qualified_name();
        }
        let at = self.at();
        match self.option_value()? {
            OptionValue::Text(name) => Ok(QualifiedName::bare(&name, at)),
            _ => bail!(SYNTAX_ERROR, "the value of this option must be a name"),
        }
    }

    pub(super) fn alter_text_search(
        &mut self,
        kind: TextSearchKind,
        name: QualifiedName,
    ) -> Result<Ddl> {
        Ok(Ddl::TextSearch(match kind {
            TextSearchKind::Dictionary => TextSearchDdl::AlterDictionary {
                name,
                options: self.definition_options()?,
            },
            TextSearchKind::Configuration => {
                let (token_types, change) = self.mapping_change()?;
                TextSearchDdl::AlterConfiguration {
                    name,
                    token_types,
                    change,
                }
            }
        }))
    }

    fn mapping_change(&mut self) -> Result<(Vec<String>, MappingChange)> {
        if self.eat("add mapping") {
            return Ok((
                self.token_types()?,
                MappingChange::Add(self.dictionaries()?),
            ));
        }
        if self.eat("drop mapping") {
            let if_exists = self.eat("if exists");
            return Ok((self.token_types()?, MappingChange::Drop { if_exists }));
        }
        self.expect("alter mapping")?;
        let token_types = if self.sees("replace") {
            Vec::new()
        } else {
            self.token_types()?
        };
        let Some(old) = self.after("replace", Self::qualified_name)? else {
            return Ok((token_types, MappingChange::Set(self.dictionaries()?)));
        };
        self.expect("with")?;
        Ok((
            token_types,
            MappingChange::Replace {
                old,
                new: self.qualified_name()?,
            },
        ))
    }

    fn token_types(&mut self) -> Result<Vec<String>> {
        self.expect("for")?;
        self.list(Self::name)
    }

    fn dictionaries(&mut self) -> Result<Vec<QualifiedName>> {
        self.expect("with")?;
        self.list(Self::qualified_name)
    }
}
