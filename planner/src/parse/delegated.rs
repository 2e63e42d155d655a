//! The statements that `sqlparser`'s parser reads. No rule of ours reads them too.
//!
//! Its rules serve every dialect at once: they take any word or string for a name, and `TRAN` for
//! `TRANSACTION`. So a rule is shown only the keywords that PostgreSQL has in that statement, and as
//! names only what PostgreSQL allows there. It then accepts the same texts, and stops at the same
//! token in the others. Its tree is lowered at once.
//!
//! Each function here starts after the statement's first keyword. `tests/sqlparser` shows what keeps
//! each other statement from being handed over.

use lockpoint_types::{Error, Result};
use sqlparser::ast::{CloseCursor, DiscardObject, Ident, Statement as Read};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser as Reader, ParserError};
use sqlparser::tokenizer::{Location, Span, Token as Shown, TokenWithSpan, Word};

use super::name::is_column_name;
use super::parser::Parser;
use super::token::{Token, TokenKind};
use crate::ast::{Discard, Statement, TransactionStatement};

/// Keywords that may precede a name. With nothing after them, they are the name.
const BEFORE_A_NAME: [&str; 2] = ["savepoint", "prepare"];

impl Parser<'_> {
    pub(super) fn commit(&mut self) -> Result<Statement> {
        let chain = self.and_chain()?;
        Ok(Statement::Transaction(TransactionStatement::Commit {
            chain,
        }))
    }

    pub(super) fn abort(&mut self) -> Result<Statement> {
        let chain = self.and_chain()?;
        Ok(Statement::Transaction(TransactionStatement::Rollback {
            chain,
        }))
    }

    pub(super) fn rollback(&mut self) -> Result<Statement> {
        let chain = self.and_chain()?;
        // `sqlparser`'s rule for the whole statement would take both clauses.
        if self.previous().syntax() != "chain"
            && !self.at_statement_end()
            && let Some(name) =
                self.delegate(&["to", "savepoint"], Reader::parse_rollback_savepoint)?
        {
            return Ok(Statement::Transaction(TransactionStatement::RollbackTo(
                name.value,
            )));
        }
        Ok(Statement::Transaction(TransactionStatement::Rollback {
            chain,
        }))
    }

    /// `[WORK | TRANSACTION] [AND [NO] CHAIN]`.
    fn and_chain(&mut self) -> Result<bool> {
        // Nearly every transaction ends with a lone keyword, which leaves nothing to hand over.
        if self.at_statement_end() {
            return Ok(false);
        }
        self.delegate(
            &["work", "transaction", "and", "no", "chain"],
            Reader::parse_commit_rollback_chain,
        )
    }

    pub(super) fn savepoint(&mut self) -> Result<Statement> {
        lower(self.delegate(&[], Reader::parse_savepoint)?)
    }

    pub(super) fn release(&mut self) -> Result<Statement> {
        lower(self.delegate(&["savepoint"], Reader::parse_release)?)
    }

    pub(super) fn deallocate(&mut self) -> Result<Statement> {
        lower(self.delegate(&["prepare", "all"], Reader::parse_deallocate)?)
    }

    pub(super) fn close(&mut self) -> Result<Statement> {
        lower(self.delegate(&["all"], Reader::parse_close)?)
    }

    pub(super) fn discard(&mut self) -> Result<Statement> {
        lower(self.delegate(
            &["all", "plans", "sequences", "temp", "temporary"],
            Reader::parse_discard,
        )?)
    }

    pub(super) fn listen(&mut self) -> Result<Statement> {
        lower(self.delegate(&[], Reader::parse_listen)?)
    }

    pub(super) fn unlisten(&mut self) -> Result<Statement> {
        lower(self.delegate(&[], Reader::parse_unlisten)?)
    }

    pub(super) fn notify(&mut self) -> Result<Statement> {
        lower(self.delegate(&[], Reader::parse_notify)?)
    }

    /// Applies one of `sqlparser`'s rules to the rest of the statement, and consumes what it read.
    ///
    /// The rule sees each of `keywords` at most once, and in this order, so that the second word of
    /// `TO TO` is not taken for a name. It must not recur: nothing here bounds the stack.
    fn delegate<T>(
        &mut self,
        mut keywords: &[&str],
        rule: fn(&mut Reader<'static>) -> Result<T, ParserError>,
    ) -> Result<T> {
        let mut shown = Vec::new();
        for ahead in 0.. {
            let token = self.peek_at(ahead);
            let word = token.syntax();
            let is_name = BEFORE_A_NAME.contains(&word) && self.peek_at(ahead + 1).ends_statement();
            let seen_as = match keywords.iter().position(|keyword| *keyword == word) {
                Some(position) if !is_name => {
                    keywords = &keywords[position + 1..];
                    Shown::make_keyword(word)
                }
                _ => without_keyword(token),
            };
            // An error gives a line and a column, so the column is made to count tokens.
            let place = Location::new(1, ahead as u64);
            shown.push(TokenWithSpan::new(seen_as, Span::new(place, place)));
            if token.ends_statement() {
                break;
            }
        }
        let mut reader = Reader::new(&PostgreSqlDialect {}).with_tokens_with_locations(shown);
        match rule(&mut reader) {
            Ok(read) => {
                self.skip(reader.index());
                Ok(read)
            }
            Err(error) => {
                self.skip(column_of(&error).unwrap_or_default());
                Err(self.unexpected())
            }
        }
    }
}

/// A token as what `sqlparser` takes only where PostgreSQL does.
fn without_keyword(token: &Token) -> Shown {
    match token.syntax() {
        "," => Shown::Comma,
        "*" => Shown::Mul,
        // A word that is no keyword would pass for a string. No rule here looks for this keyword.
        _ if is_column_name(token) => Shown::Word(Word {
            value: token.text.to_string(),
            quote_style: Some('"'),
            keyword: Keyword::NAME,
        }),
        // A plain string would pass for a name.
        _ if token.kind == TokenKind::String => Shown::UnicodeStringLiteral(token.text.to_string()),
        // No rule takes this, so it stops there, and the token is refused.
        _ => Shown::SemiColon,
    }
}

fn column_of(error: &ParserError) -> Option<usize> {
    error.to_string().rsplit_once("Column: ")?.1.parse().ok()
}

fn lower(read: Read) -> Result<Statement> {
    Ok(match read {
        Read::Savepoint { name } => {
            Statement::Transaction(TransactionStatement::Savepoint(name.value))
        }
        Read::ReleaseSavepoint { name } => {
            Statement::Transaction(TransactionStatement::Release(name.value))
        }
        Read::Deallocate { name, .. } => Statement::Deallocate(name_unless("all", name)),
        Read::Close { cursor } => Statement::Close(match cursor {
            CloseCursor::All => None,
            CloseCursor::Specific { name } => Some(name.value),
        }),
        Read::Discard { object_type } => Statement::Discard(match object_type {
            DiscardObject::ALL => Discard::All,
            DiscardObject::PLANS => Discard::Plans,
            DiscardObject::SEQUENCES => Discard::Sequences,
            DiscardObject::TEMP => Discard::Temporary,
        }),
        Read::LISTEN { channel } => Statement::Listen(channel.value),
        Read::UNLISTEN { channel } => Statement::Unlisten(name_unless("*", channel)),
        Read::NOTIFY { channel, payload } => Statement::Notify {
            channel: channel.value,
            payload: payload.unwrap_or_default(),
        },
        _ => {
            return Err(Error::internal(
                "sqlparser read another statement than it was asked to",
            ));
        }
    })
}

/// `sqlparser` gives the word that means "all of them" as a name without quotes.
fn name_unless(all: &str, name: Ident) -> Option<String> {
    (name.quote_style.is_some() || name.value != all).then_some(name.value)
}
