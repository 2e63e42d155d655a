//! The options of `ts_headline`, such as `MaxWords=10, StartSel="<em>"`.

use crate::io::scalar::parse_integer;
use crate::text_search::scan::{Scanner, is_space};
use crate::{Error, Result, Type, bail};

pub(crate) struct Options {
    pub(super) min_words: usize,
    pub(super) max_words: usize,
    /// A word of this many bytes or fewer makes a poor start or end.
    pub(super) short_word: usize,
    /// 0 asks for one excerpt, chosen by another method.
    pub(super) max_fragments: usize,
    pub(super) highlight_all: bool,
    pub(super) start_selection: String,
    pub(super) stop_selection: String,
    pub(super) fragment_delimiter: String,
}

impl Options {
    pub fn parse(text: &str) -> Result<Options> {
        let mut options = Options {
            min_words: 15,
            max_words: 35,
            short_word: 3,
            max_fragments: 0,
            highlight_all: false,
            start_selection: "<b>".into(),
            stop_selection: "</b>".into(),
            fragment_delimiter: " ... ".into(),
        };
        let pairs = pairs(text)
            .ok_or_else(|| Error::syntax(format!("invalid parameter list format: \"{text}\"")))?;
        let mut negative = None;
        for (name, value) in pairs {
            let mut count = || -> Result<usize> {
                let count: i32 = parse_integer(&value, Type::INT4)?;
                if count < 0 {
                    negative = Some(name.clone());
                }
                Ok(count.max(0) as usize)
            };
            match name.to_ascii_lowercase().as_str() {
                "minwords" => options.min_words = count()?,
                "maxwords" => options.max_words = count()?,
                "shortword" => options.short_word = count()?,
                "maxfragments" => options.max_fragments = count()?,
                "startsel" => options.start_selection = value,
                "stopsel" => options.stop_selection = value,
                "fragmentdelimiter" => options.fragment_delimiter = value,
                "highlightall" => {
                    options.highlight_all = ["1", "on", "true", "t", "y", "yes"]
                        .contains(&value.to_ascii_lowercase().as_str());
                }
                _ => bail!(
                    INVALID_PARAMETER_VALUE,
                    "unrecognized headline parameter: \"{name}\""
                ),
            }
        }
        if options.highlight_all {
            return Ok(options);
        }
        if options.min_words >= options.max_words {
            bail!(
                INVALID_PARAMETER_VALUE,
                "MinWords should be less than MaxWords"
            );
        }
        if options.min_words == 0 {
            bail!(INVALID_PARAMETER_VALUE, "MinWords should be positive");
        }
        if let Some(name) = negative {
            bail!(INVALID_PARAMETER_VALUE, "{name} should be >= 0");
        }
        Ok(options)
    }
}

fn pairs(text: &str) -> Option<Vec<(String, String)>> {
    let is_separator = |character| character == ',' || is_space(character);
    let mut scanner = Scanner::new(text, Type::TEXT);
    let mut pairs = Vec::new();
    loop {
        scanner.take_while(is_separator);
        let name = match scanner.peek() {
            None => return Some(pairs),
            Some('"') => quoted(&mut scanner)?,
            Some(_) => scanner
                .take_while(|character| character != '=' && !is_space(character))
                .to_owned(),
        };
        scanner.skip_spaces();
        if !scanner.eat('=') {
            return None;
        }
        scanner.skip_spaces();
        if scanner.rest.starts_with("E'") {
            scanner.advance();
        }
        let value = match scanner.peek()? {
            '"' | '\'' => quoted(&mut scanner)?,
            _ => format!(
                "{}{}",
                scanner.advance()?,
                scanner.take_while(|character| !is_separator(character))
            ),
        };
        pairs.push((name, value));
    }
}

/// A doubled quote stands for one, and in single quotes so does a doubled backslash.
fn quoted(scanner: &mut Scanner) -> Option<String> {
    let quote = scanner.advance()?;
    let mut text = String::new();
    loop {
        let character = scanner.advance()?;
        if character == quote && !scanner.eat(quote) {
            return Some(text);
        }
        if character == '\\' && quote == '\'' {
            scanner.eat('\\');
        }
        text.push(character);
    }
}
