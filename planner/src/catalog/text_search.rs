//! Text search configurations and dictionaries.

use std::sync::Arc;

use lockpoint_types::text_search::{Configuration, Dictionary};
use lockpoint_types::{Oid, Result, error};

use super::{Catalog, Namespace};
use crate::Context;
use crate::ast::QualifiedName;

#[derive(Clone, Debug, PartialEq)]
pub struct TextSearchObject {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub body: TextSearchBody,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TextSearchBody {
    Configuration(Configuration),
    Dictionary(Dictionary),
}

/// Each kind has names of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TextSearchKind {
    Configuration,
    Dictionary,
}

impl TextSearchKind {
    pub fn noun(self) -> &'static str {
        match self {
            TextSearchKind::Configuration => "text search configuration",
            TextSearchKind::Dictionary => "text search dictionary",
        }
    }
}

impl TextSearchObject {
    pub fn kind(&self) -> TextSearchKind {
        match self.body {
            TextSearchBody::Configuration(_) => TextSearchKind::Configuration,
            TextSearchBody::Dictionary(_) => TextSearchKind::Dictionary,
        }
    }

    pub fn as_configuration(&self) -> Option<&Configuration> {
        match &self.body {
            TextSearchBody::Configuration(configuration) => Some(configuration),
            TextSearchBody::Dictionary(_) => None,
        }
    }

    pub fn as_dictionary(&self) -> Option<&Dictionary> {
        match &self.body {
            TextSearchBody::Dictionary(dictionary) => Some(dictionary),
            TextSearchBody::Configuration(_) => None,
        }
    }
}

impl Catalog {
    pub fn text_search_named(
        &self,
        kind: TextSearchKind,
        schema: Oid,
        name: &str,
    ) -> Option<&Arc<TextSearchObject>> {
        self.named(Namespace::TextSearch(kind), schema, name)
            .next()?
            .as_text_search()
    }
}

impl<'a> Context<'a> {
    pub fn text_search_object(
        &self,
        kind: TextSearchKind,
        name: &QualifiedName,
    ) -> Result<&'a Arc<TextSearchObject>> {
        self.check_schema(name)?;
        let found = self.search(name, |schema| {
            self.catalog.text_search_named(kind, schema, &name.name)
        })?;
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "{} \"{name}\" does not exist",
                kind.noun()
            )
        })
    }
}
