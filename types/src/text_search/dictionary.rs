//! Dictionaries, which decide what lexeme a token stands for.

use super::language::{Language, StopList};
use crate::collation::Letters;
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
}

impl Template {
    pub const ALL: [Template; 5] = [
        Template::Simple,
        Template::Synonym,
        Template::Ispell,
        Template::Thesaurus,
        Template::Snowball,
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
pub(super) struct Lexicon {
    stop_words: Option<&'static StopList>,
    stemmer: Option<&'static Language>,
    /// Whether it answers for words other than its stop words.
    accepts: bool,
}

/// What a dictionary makes of a token.
pub(crate) enum Verdict {
    Lexeme(Text),
    StopWord,
    /// The next dictionary is asked.
    Unknown,
}

impl Dictionary {
    /// Fails unless the template takes these options.
    pub fn check(&self) -> Result<()> {
        self.open().map(drop)
    }

    pub(super) fn open(&self) -> Result<Lexicon> {
        let template = self.template.name();
        if !matches!(self.template, Template::Simple | Template::Snowball) {
            return Err(Error::unsupported(format_args!(
                "the text search template \"{template}\""
            )));
        }
        let mut lexicon = Lexicon {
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
        Ok(self.open()?.look_up(token, letters))
    }
}

impl Lexicon {
    pub fn look_up(&self, token: &str, letters: Letters) -> Verdict {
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
