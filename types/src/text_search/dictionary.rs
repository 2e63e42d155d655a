//! Dictionaries, which decide what lexeme a token stands for.

use super::language::{Language, StopList};
use crate::collation::Letters;
use crate::extension::unaccent::unaccent;
use crate::io::scalar::parse_bool;
use crate::{Error, Oid, Result, Text, bail};

/// A kind of dictionary. The discriminant is its OID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Template {
    Simple = 3727,
    Synonym = 3730,
    Ispell = 3733,
    Thesaurus = 3742,
    Snowball = 14_500,
    Unaccent = 14_499,
}

impl Template {
    pub const ALL: [Template; 6] = [
        Template::Simple,
        Template::Synonym,
        Template::Ispell,
        Template::Thesaurus,
        Template::Snowball,
        Template::Unaccent,
    ];

    pub fn oid(self) -> Oid {
        self as Oid
    }

    pub fn name(self) -> &'static str {
        match self {
            Template::Simple => "simple",
            Template::Synonym => "synonym",
            Template::Ispell => "ispell",
            Template::Thesaurus => "thesaurus",
            Template::Snowball => "snowball",
            Template::Unaccent => "unaccent",
        }
    }

    /// The extension that brings it, with a dictionary of the same name.
    pub fn extension(self) -> Option<&'static str> {
        match self {
            Template::Unaccent => Some("unaccent"),
            _ => None,
        }
    }
}

/// A dictionary as it is defined.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dictionary {
    pub template: Template,
    /// Names, in lower case, and values.
    pub options: Vec<(String, String)>,
}

/// A dictionary that is ready for use.
#[derive(Clone, Copy)]
pub(super) enum Lexicon {
    Words(Words),
    Unaccent,
}

/// The `simple` and `snowball` templates.
#[derive(Clone, Copy)]
pub(super) struct Words {
    stop_words: Option<&'static StopList>,
    stemmer: Option<&'static Language>,
    /// Whether it answers for words other than its stop words.
    accepts: bool,
}

/// What a dictionary makes of a token.
pub(crate) enum Verdict {
    Lexeme(Text),
    StopWord,
    /// The next dictionary is asked about this instead.
    Filtered(Text),
    /// The next dictionary is asked.
    Unknown,
}

impl Dictionary {
    /// The one that the extension `unaccent` brings.
    fn unaccent() -> Dictionary {
        Dictionary {
            template: Template::Unaccent,
            options: vec![("rules".to_owned(), "unaccent".to_owned())],
        }
    }

    /// Fails unless the template takes these options.
    pub fn check(&self) -> Result<()> {
        self.open().map(drop)
    }

    pub(super) fn open(&self) -> Result<Lexicon> {
        match self.template {
            Template::Simple | Template::Snowball => self.open_words().map(Lexicon::Words),
            Template::Unaccent if *self == Dictionary::unaccent() => Ok(Lexicon::Unaccent),
            Template::Unaccent => Err(Error::unsupported(
                "unaccent with other options than RULES = 'unaccent'",
            )),
            other => Err(Error::unsupported(format_args!(
                "the text search template \"{}\"",
                other.name()
            ))),
        }
    }

    fn open_words(&self) -> Result<Words> {
        let template = self.template.name();
        let mut lexicon = Words {
            stop_words: None,
            stemmer: None,
            accepts: true,
        };
        for (place, (name, value)) in self.options.iter().enumerate() {
            if self.options[..place]
                .iter()
                .any(|(earlier, _)| earlier == name)
            {
                bail!(INVALID_PARAMETER_VALUE, "multiple {name} parameters");
            }
            match (self.template, name.as_str()) {
                (_, "stopwords") => lexicon.stop_words = Some(StopList::named(value)?),
                (Template::Snowball, "language") => lexicon.stemmer = Some(Language::named(value)?),
                (Template::Simple, "accept") => {
                    lexicon.accepts = parse_bool(value)
                        .ok_or_else(|| Error::syntax("accept requires a Boolean value"))?;
                }
                _ => bail!(
                    INVALID_PARAMETER_VALUE,
                    "unrecognized {template} dictionary parameter: \"{name}\""
                ),
            }
        }
        if self.template == Template::Snowball && lexicon.stemmer.is_none() {
            bail!(INVALID_PARAMETER_VALUE, "missing Language parameter");
        }
        Ok(lexicon)
    }

    pub(crate) fn look_up(&self, token: &str, letters: Letters) -> Result<Verdict> {
        self.open()?.look_up(token, letters)
    }
}

impl Lexicon {
    pub fn look_up(&self, token: &str, letters: Letters) -> Result<Verdict> {
        Ok(match self {
            Lexicon::Words(words) => words.look_up(token, letters),
            Lexicon::Unaccent => match unaccent(token)? {
                plain if plain == token => Verdict::Unknown,
                plain => Verdict::Filtered(plain.into()),
            },
        })
    }
}

impl Words {
    fn look_up(&self, token: &str, letters: Letters) -> Verdict {
        /// Anything longer is no word of a language, and may take a stemmer a long time.
        const STEMMED_BYTES_MAX: usize = 1000;
        let word = letters.lower(token);
        if word.is_empty() || self.stop_words.is_some_and(|list| list.contains(&word)) {
            return Verdict::StopWord;
        }
        if !self.accepts {
            return Verdict::Unknown;
        }
        let stemmer = self.stemmer.filter(|_| token.len() <= STEMMED_BYTES_MAX);
        let stem = stemmer
            .map(|language| language.stem(&word))
            .filter(|stem| !stem.is_empty());
        Verdict::Lexeme(stem.as_deref().unwrap_or(&word).into())
    }
}
