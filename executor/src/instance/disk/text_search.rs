//! The disk form of text search configurations and dictionaries. Every name here is part of the format.

use lockpoint_planner::catalog as live;
use lockpoint_types::{Oid, text_search};

use super::form::{Form, enums, structs};

structs! {
    struct TextSearchObject for live::TextSearchObject {
        oid: Oid,
        schema: Oid,
        name: String,
        body: TextSearchBody,
    }

    struct Dictionary for text_search::Dictionary {
        template: Template,
        options: Vec<(String, String)>,
    }
}

enums! {
    enum TextSearchBody for live::TextSearchBody {
        Configuration(configuration: Configuration),
        Dictionary(dictionary: Dictionary),
    }

    enum Template for text_search::Template {
        Simple, Synonym, Ispell, Thesaurus, Snowball, Unaccent,
    }

    enum TokenType for text_search::TokenType {
        AsciiWord, Word, NumWord, Email, Url, Host, Scientific, Version, NumPart, Part, AsciiPart,
        Blank, Tag, Protocol, NumHyphenated, AsciiHyphenated, Hyphenated, UrlPath, File, Float, Int,
        Uint, Entity,
    }
}

/// Each kind of token, with its dictionaries.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Configuration(Vec<(TokenType, Vec<Oid>)>);

impl Form<text_search::Configuration> for Configuration {
    fn of(live: &text_search::Configuration) -> Self {
        let mapping = live.mapping.iter();
        Configuration(
            mapping
                .map(|(kind, dictionaries)| (Form::of(kind), dictionaries.clone()))
                .collect(),
        )
    }

    fn into_live(self) -> text_search::Configuration {
        let mapping = self
            .0
            .into_iter()
            .map(|(kind, dictionaries)| (kind.into_live(), dictionaries));
        text_search::Configuration {
            mapping: mapping.collect(),
        }
    }
}
