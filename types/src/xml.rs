//! `xml`: text that is known to be well formed. It is kept as it was written.

use std::borrow::Cow;
use std::collections::HashSet;

use xmlparser::{ElementEnd, Reference, Stream, Token, Tokenizer};

use crate::{Env, Result, Value, error};

/// Reads a document, or any content, as `xmloption` says.
pub(crate) fn parse(text: &str, env: &dyn Env) -> Result<Value> {
    if env
        .setting("xmloption")
        .is_some_and(|option| option == "document")
    {
        let invalid = |cause| error!(INVALID_XML_DOCUMENT, "invalid XML document").detail(cause);
        check_document(text).map_err(invalid)?;
    } else {
        let invalid = |cause| error!(INVALID_XML_CONTENT, "invalid XML content").detail(cause);
        check_content(text).map_err(invalid)?;
    }
    Ok(Value::text(text))
}

/// The text for a client. Its declaration names no encoding, and is left out if it then says nothing.
pub(crate) fn output(text: &str) -> Cow<'_, str> {
    let Some(Declaration {
        version,
        standalone,
        length,
    }) = declaration(text)
    else {
        return text.into();
    };
    let rest = &text[length..];
    let standalone = match standalone {
        None if version == "1.0" => return rest.strip_prefix('\n').unwrap_or(rest).into(),
        None => "",
        Some(true) => " standalone=\"yes\"",
        Some(false) => " standalone=\"no\"",
    };
    format!("<?xml version=\"{version}\"{standalone}?>{rest}").into()
}

/// `<?xml version="1.0"?>`.
struct Declaration<'a> {
    version: &'a str,
    standalone: Option<bool>,
    length: usize,
}

fn declaration(text: &str) -> Option<Declaration<'_>> {
    match Tokenizer::from(text).next()? {
        Ok(Token::Declaration {
            version,
            standalone,
            span,
            ..
        }) => Some(Declaration {
            version: version.as_str(),
            standalone,
            length: span.end(),
        }),
        _ => None,
    }
}

/// Says what is wrong.
type Checked<T> = Result<T, String>;

fn check_document(text: &str) -> Checked<()> {
    match check(Tokenizer::from(text))? {
        0 => Err("The document has no element.".to_owned()),
        _ => Ok(()),
    }
}

/// Content is what may stand inside an element, or else a document with a type declaration.
fn check_content(text: &str) -> Checked<()> {
    let is_preamble = |token: &Token| {
        matches!(
            token,
            Token::Declaration { .. } | Token::Comment { .. } | Token::ProcessingInstruction { .. }
        )
    };
    let first = Tokenizer::from(text)
        .map_while(Result::ok)
        .find(|token| !is_preamble(token));
    if matches!(first, Some(Token::DtdStart { .. } | Token::EmptyDtd { .. })) {
        return check_document(text);
    }
    let start = declaration(text).map_or(0, |it| it.length);
    check(Tokenizer::from_fragment(text, start..text.len())).map(drop)
}

/// Checks what spans several tokens, and counts the elements. No entity is expanded, and none is fetched.
fn check(tokens: Tokenizer) -> Checked<usize> {
    let mut elements = 0;
    let mut open = Vec::new();
    let mut attributes = HashSet::new();
    let mut entities = Entities::default();
    for token in tokens {
        match token.map_err(|cause| cause.to_string())? {
            Token::DtdStart { external_id, .. } | Token::EmptyDtd { external_id, .. } => {
                entities.has_external = external_id.is_some();
            }
            Token::EntityDeclaration { name, .. } => {
                entities.declared.insert(name.as_str());
            }
            Token::ElementStart { prefix, local, .. } => {
                elements += 1;
                open.push((prefix.as_str(), local.as_str()));
                attributes = HashSet::new();
            }
            Token::Attribute {
                prefix,
                local,
                value,
                ..
            } => {
                if !attributes.insert((prefix.as_str(), local.as_str())) {
                    return Err(format!("Attribute {local} is given twice."));
                }
                entities.check_references(value.as_str())?;
            }
            Token::ElementEnd {
                end: ElementEnd::Empty,
                ..
            } => drop(open.pop()),
            Token::ElementEnd {
                end: ElementEnd::Close(prefix, local),
                span,
            } => {
                let started = open.pop();
                if started != Some((prefix.as_str(), local.as_str())) {
                    return Err(format!("{span} does not match an opening tag."));
                }
            }
            Token::ProcessingInstruction { target, .. } if target.eq_ignore_ascii_case("xml") => {
                return Err("An XML declaration is malformed, or not at the start.".to_owned());
            }
            Token::Text { text } => entities.check_references(text.as_str())?,
            _ => {}
        }
    }
    match open.pop() {
        Some((_, name)) => Err(format!("Element {name} is not closed.")),
        None => Ok(elements),
    }
}

fn names_replacement_character(reference: &str) -> bool {
    let digits = reference
        .trim_start_matches(['&', '#', 'x', '0'])
        .split(';')
        .next();
    digits.is_some_and(|digits| digits == "65533" || digits.eq_ignore_ascii_case("fffd"))
}

#[derive(Default)]
struct Entities<'a> {
    declared: HashSet<&'a str>,
    /// A file that is not read may declare any other.
    has_external: bool,
}

impl Entities<'_> {
    fn check_references(&self, text: &str) -> Checked<()> {
        for (at, _) in text.match_indices('&') {
            match Stream::from(&text[at..]).try_consume_reference() {
                Some(Reference::Entity(name))
                    if !self.has_external && !self.declared.contains(name) =>
                {
                    return Err(format!("Entity '{name}' is not defined."));
                }
                // The tokenizer puts this character in the place of a number that is none.
                Some(Reference::Char(char::REPLACEMENT_CHARACTER))
                    if !names_replacement_character(&text[at..]) =>
                {
                    return Err("A reference is to no character.".to_owned());
                }
                Some(_) => {}
                None => return Err("An ampersand does not begin a valid reference.".to_owned()),
            }
        }
        Ok(())
    }
}
