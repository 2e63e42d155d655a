//! The functions that show what the parser, a dictionary and a configuration do.

use crate::text_search::parser::{Token, Tokens};
use crate::text_search::{Analyzer, DEFAULT_PARSER, TokenType, Verdict};
use crate::{Array, Env, Oid, Result, Type, Value, bail, builtins, check_size};

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn get_current_ts_config() -> regconfig { call.env.default_text_search_configuration() }
    immutable fn ts_lexize(dict: regdictionary, token: text) -> text_array { lexize(dict, token, call.env) }
    immutable fn ts_token_type(parser_oid: oid) -> table(tokid: int4, alias: text, description: text) { token_types(parser_oid)? }
    stable fn ts_token_type(parser_name: text) -> table(tokid: int4, alias: text, description: text) {
        token_types(parser_named(parser_name)?)?
    }
    immutable fn ts_parse(parser_oid: oid, txt: text) -> table(tokid: int4, token: text) { parse(parser_oid, txt, call.env)? }
    stable fn ts_parse(parser_name: text, txt: text) -> table(tokid: int4, token: text) {
        parse(parser_named(parser_name)?, txt, call.env)?
    }
    stable fn ts_debug(config: regconfig, document: text) -> table(
        alias: text, description: text, token: text, dictionaries: regdictionary_array, dictionary: regdictionary, lexemes: text_array
    ) {
        debug(document, &Analyzer::new(config, call.env)?)?
    }
    stable fn ts_debug(document: text) -> table(
        alias: text, description: text, token: text, dictionaries: regdictionary_array, dictionary: regdictionary, lexemes: text_array
    ) {
        debug(document, &Analyzer::by_default(call.env)?)?
    }
}

fn parser_named(name: &str) -> Result<Oid> {
    let folded = name.trim().to_ascii_lowercase().replace('"', "");
    if folded.strip_prefix("pg_catalog.").unwrap_or(&folded) != "default" {
        bail!(
            UNDEFINED_OBJECT,
            "text search parser \"{name}\" does not exist"
        );
    }
    Ok(DEFAULT_PARSER)
}

fn check_parser(oid: Oid) -> Result<()> {
    if oid != DEFAULT_PARSER {
        bail!(UNDEFINED_OBJECT, "text search parser {oid} does not exist");
    }
    Ok(())
}

/// An empty array for a stop word, and NULL for a token that the dictionary does not know.
fn lexize(dictionary: Oid, token: &str, env: &dyn Env) -> Result<Value> {
    let lexemes = match env
        .text_search_dictionary(dictionary)?
        .look_up(token, env.letters())?
    {
        Verdict::Lexeme(lexeme) | Verdict::Filtered(lexeme) => vec![lexeme.into()],
        Verdict::StopWord => Vec::new(),
        Verdict::Unknown => return Ok(Value::Null),
    };
    Array::list(Type::TEXT, lexemes).map(Value::from)
}

fn token_types(parser: Oid) -> Result<Vec<[Value; 3]>> {
    check_parser(parser)?;
    Ok(TokenType::ALL
        .iter()
        .map(|kind| {
            [
                kind.id().into(),
                kind.alias().into(),
                kind.description().into(),
            ]
        })
        .collect())
}

fn row_per_token<const N: usize>(
    document: &str,
    env: &dyn Env,
    row_of: impl Fn(Token) -> Result<[Value; N]>,
) -> Result<Vec<[Value; N]>> {
    let mut rows = Vec::new();
    let mut bytes = 0;
    for token in Tokens::new(document, env.letters()) {
        env.check_interrupts()?;
        let row = row_of(token)?;
        bytes += size_of_val(&row) + row.iter().map(Value::heap_size).sum::<usize>();
        check_size(bytes)?;
        rows.push(row);
    }
    Ok(rows)
}

fn parse(parser: Oid, document: &str, env: &dyn Env) -> Result<Vec<[Value; 2]>> {
    check_parser(parser)?;
    row_per_token(document, env, |token| {
        Ok([token.kind.id().into(), token.text.into()])
    })
}

fn debug(document: &str, analyzer: &Analyzer) -> Result<Vec<[Value; 6]>> {
    row_per_token(document, analyzer.env, |token| {
        let dictionaries = analyzer
            .dictionaries(token.kind)
            .iter()
            .map(|&oid| Value::Oid(oid));
        let mut dictionary = Value::Null;
        let mut lexemes = Value::Null;
        for &asked in analyzer.dictionaries(token.kind) {
            lexemes = lexize(asked, token.text, analyzer.env)?;
            if !lexemes.is_null() {
                dictionary = Value::Oid(asked);
                break;
            }
        }
        Ok([
            token.kind.alias().into(),
            token.kind.description().into(),
            token.text.into(),
            Array::list(Type::REGDICTIONARY, dictionaries.collect())?.into(),
            dictionary,
            lexemes,
        ])
    })
}
