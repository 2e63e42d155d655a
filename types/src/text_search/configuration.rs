//! Configurations, which say what dictionaries each kind of token goes to, and the ones that are built in.

use std::collections::BTreeMap;

use super::language::{LANGUAGES, Language};
use super::{Dictionary, Template, TokenType};
use crate::{Oid, Result, error};

/// A kind of token that has no dictionaries is not indexed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Configuration {
    pub mapping: BTreeMap<TokenType, Vec<Oid>>,
}

/// A configuration of `pg_catalog` and the dictionary that comes with it: `simple`, or those of a language.
#[derive(Clone, Copy)]
pub struct BuiltinObjects {
    language: Option<&'static Language>,
    pub configuration_oid: Oid,
    pub dictionary_oid: Oid,
}

impl BuiltinObjects {
    const SIMPLE: BuiltinObjects = BuiltinObjects {
        language: None,
        configuration_oid: 3748,
        dictionary_oid: 3765,
    };

    /// Stored values and definitions hold these OIDs.
    pub fn all() -> impl Iterator<Item = BuiltinObjects> {
        let oids = (Template::Snowball.oid() + 1..).step_by(2);
        let of_languages = LANGUAGES
            .iter()
            .zip(oids)
            .map(|(language, oid)| BuiltinObjects {
                language: Some(language),
                configuration_oid: oid + 1,
                dictionary_oid: oid,
            });
        [BuiltinObjects::SIMPLE].into_iter().chain(of_languages)
    }

    pub(crate) fn english() -> BuiltinObjects {
        let found = BuiltinObjects::all().find(|objects| objects.configuration_name() == "english");
        found.unwrap_or(BuiltinObjects::SIMPLE)
    }

    pub fn configuration_name(self) -> &'static str {
        self.language.map_or("simple", |language| language.name)
    }

    pub fn dictionary_name(self) -> String {
        self.language.map_or("simple".to_owned(), |language| {
            format!("{}_stem", language.name)
        })
    }

    pub fn dictionary(self) -> Dictionary {
        let Some(language) = self.language else {
            return Dictionary {
                template: Template::Simple,
                options: Vec::new(),
            };
        };
        let mut options = vec![("language".to_owned(), language.name.to_owned())];
        if language.has_stop_words() {
            options.push(("stopwords".to_owned(), language.name.to_owned()));
        }
        Dictionary {
            template: Template::Snowball,
            options,
        }
    }

    pub fn configuration(self) -> Configuration {
        use TokenType::*;
        // In these languages' texts, a word in Latin letters is most likely English.
        let for_ascii = match self.configuration_name() {
            "hindi" | "russian" => BuiltinObjects::english(),
            _ => self,
        };
        let mapping = TokenType::ALL.iter().filter_map(|&kind| {
            let objects = match kind {
                Blank | Tag | Protocol | Entity => return None,
                AsciiWord | AsciiPart | AsciiHyphenated => for_ascii,
                Word | Part | Hyphenated => self,
                _ => BuiltinObjects::SIMPLE,
            };
            Some((kind, vec![objects.dictionary_oid]))
        });
        Configuration {
            mapping: mapping.collect(),
        }
    }
}

impl Configuration {
    pub fn builtin(oid: Oid) -> Result<Configuration> {
        let found = BuiltinObjects::all().find(|objects| objects.configuration_oid == oid);
        found.map(BuiltinObjects::configuration).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "text search configuration {oid} does not exist"
            )
        })
    }
}

impl Dictionary {
    pub fn builtin(oid: Oid) -> Result<Dictionary> {
        let found = BuiltinObjects::all().find(|objects| objects.dictionary_oid == oid);
        found.map(BuiltinObjects::dictionary).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "text search dictionary {oid} does not exist"
            )
        })
    }
}
