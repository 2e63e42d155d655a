//! The state of parsing a body: names in scope, and cutting out embedded SQL.

use std::borrow::Cow;
use std::ops::{Deref, DerefMut};

use lockpoint_types::{Error, Result, Type, error};

use super::{
    Name, Program, Sql, SqlId, SqlKind, Statement, StatementKind, Target, Variable, VariableId,
    VariableType,
};
use crate::ast::{self, Parsed};
use crate::bind::NameConflict;
use crate::catalog::Function;
use crate::parse::{self, Parser, Token, TokenKind};
use crate::stored::StoredSql;

/// What a body is given by its surroundings.
#[derive(Default)]
pub struct Header<'a> {
    /// The label that qualifies the variables.
    pub name: &'a str,
    /// The parameters first, which `$n` also names. A name may be empty.
    pub variables: Vec<(&'a str, Type)>,
    pub parameter_count: usize,
    pub returns_set: bool,
    /// Output parameters hold the result, so `RETURN` takes no expression.
    pub has_outputs: bool,
    pub returns_nothing: bool,
    pub backslashes: parse::Backslashes,
}

/// Something that `EXIT` or `CONTINUE` may name.
pub(super) struct Enclosing {
    pub label: Option<String>,
    pub construct: Construct,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Construct {
    Block,
    Loop,
}

pub(super) struct BodyParser<'a> {
    tokens: Parser<'a>,
    source: &'a str,
    pub header: &'a Header<'a>,
    pub program: Program,
    pub scope: Option<usize>,
    /// The constructs around the statement being parsed, innermost last.
    pub enclosing: Vec<Enclosing>,
    /// An offset, and the line that it is on.
    line: (usize, usize),
}

impl<'a> Deref for BodyParser<'a> {
    type Target = Parser<'a>;

    fn deref(&self) -> &Parser<'a> {
        &self.tokens
    }
}

impl<'a> DerefMut for BodyParser<'a> {
    fn deref_mut(&mut self) -> &mut Parser<'a> {
        &mut self.tokens
    }
}

/// Parses a PL/pgSQL body. The SQL in it is parsed too, but not bound.
pub fn plpgsql(source: &str, header: &Header) -> Result<Program> {
    let tokens = parse::tokenize_with(source, header.backslashes)?;
    let mut parser = BodyParser::new(source, &tokens, header, NameConflict::Error);
    while parser.eat("#") {
        if parser.eat("variable_conflict") {
            use NameConflict::{Error, UseColumn, UseVariable};
            parser.program.conflict = parser.expect_one(&[
                ("error", Error),
                ("use_variable", UseVariable),
                ("use_column", UseColumn),
            ])?;
        } else {
            parser.expect_one(&[
                ("print_strict_params on", ()),
                ("print_strict_params off", ()),
                ("option dump", ()),
            ])?;
        }
    }
    let line = parser.line();
    let label = parser.opening_label()?;
    let kind = StatementKind::Block(parser.block(label)?);
    parser.eat(";");
    if !parser.at_end() {
        return Err(parser.unexpected());
    }
    Ok(Program {
        body: vec![Statement::new(line, "", kind)],
        ..parser.program
    })
}

/// A SQL function's body as a program: each statement in turn, of which the last gives the result.
pub fn sql_function(function: &Function, header: &Header) -> Result<Program> {
    let tokens = parse::tokenize("")?;
    let mut parser = BodyParser::new("", &tokens, header, NameConflict::UseColumn);
    let statements = sql_statements(function, header.backslashes)?;
    let count = statements.len();
    for (id, Parsed { statement, range }) in statements.into_iter().enumerate() {
        parser.program.sql.push(Sql {
            start: range.start as u32,
            text: function.body[range].to_owned(),
            kind: SqlKind::Statement,
            statement,
            scope: parser.scope,
        });
        let is_call = matches!(
            parser.program.sql[id].statement,
            crate::ast::Statement::Call(_)
        );
        let is_result = id + 1 == count && !header.returns_nothing;
        let kind = if is_result {
            StatementKind::ReturnRows(id)
        } else if is_call {
            StatementKind::Run {
                rows: super::Rows::Static(id),
                into: None,
            }
        } else {
            StatementKind::Perform(id)
        };
        parser.program.body.push(Statement::new(id + 1, "", kind));
    }
    Ok(parser.program)
}

fn sql_statements(function: &Function, backslashes: parse::Backslashes) -> Result<Vec<Parsed>> {
    let Some(body) = &function.standard_body else {
        return parse::statements_with(&function.body, backslashes);
    };
    // Stored SQL has no text.
    let parsed = |sql: &StoredSql| Parsed {
        statement: ast::Statement::Dml(ast::Dml::Stored(sql.clone())),
        range: 0..0,
    };
    Ok(body.statements.iter().map(parsed).collect())
}

impl<'a> BodyParser<'a> {
    fn new(
        source: &'a str,
        tokens: &'a [Token<'a>],
        header: &'a Header<'a>,
        conflict: NameConflict,
    ) -> Self {
        let program = Program {
            scalars: Vec::new(),
            variables: Vec::new(),
            sql: Vec::new(),
            body: Vec::new(),
            conflict,
            names: Vec::new(),
        };
        let mut parser = Self {
            tokens: Parser::new(source, tokens),
            source,
            header,
            program,
            scope: None,
            enclosing: Vec::new(),
            line: (0, 1),
        };
        parser.add_name(header.name, None);
        for (name, ty) in &header.variables {
            parser.declare(name, VariableType::Known(*ty));
        }
        parser
    }

    pub fn line(&mut self) -> usize {
        let offset = self.at() as usize;
        let (known, line) = self.line;
        self.line = (
            offset,
            line + self.source[known..offset].matches('\n').count(),
        );
        self.line.1
    }

    pub fn add_name(&mut self, name: &str, variable: Option<VariableId>) {
        self.program.names.push(Name {
            name: name.to_owned(),
            variable,
            outer: self.scope,
        });
        self.scope = Some(self.program.names.len() - 1);
    }

    pub fn declare(&mut self, name: &str, ty: VariableType) -> VariableId {
        let variable = Variable {
            name: name.to_owned(),
            ty,
            collation: None,
            constant: false,
            not_null: false,
            default: None,
            cursor: None,
        };
        self.program.variables.push(variable);
        self.add_name(name, Some(self.program.variables.len() - 1));
        self.program.variables.len() - 1
    }

    pub fn is_declared_in_this_block(&self, name: &str) -> bool {
        let links = std::iter::successors(self.scope, |link| self.program.names[*link].outer)
            .map(|link| &self.program.names[link]);
        links
            .take_while(|link| link.variable.is_some())
            .any(|link| link.name == name)
    }

    /// The dotted names that come next, without consuming them.
    pub fn peek_names(&self) -> Vec<String> {
        let word = |ahead| {
            Some(self.peek_at(ahead))
                .filter(|it| matches!(it.kind, TokenKind::Word | TokenKind::QuotedWord))
        };
        let words = (0..3).map_while(|index| {
            word(2 * index).filter(|_| index == 0 || self.syntax_at(2 * index - 1) == ".")
        });
        words.map(|token| token.text.to_string()).collect()
    }

    /// The variable that comes next, and how many tokens name it.
    pub fn peek_variable(&self) -> Option<(VariableId, usize)> {
        if self.peek().kind == TokenKind::Parameter {
            let number: usize = self.peek().text.parse().ok()?;
            return (1..=self.header.parameter_count)
                .contains(&number)
                .then(|| (number - 1, 1));
        }
        let names = Some(self.peek_names()).filter(|names| !names.is_empty())?;
        self.program
            .find(self.scope, &names)
            .map(|(variable, used)| (variable, 2 * used - 1))
    }

    pub fn variable(&mut self) -> Result<VariableId> {
        let Some((variable, length)) = self.peek_variable() else {
            return Err(
                Error::syntax(format!("\"{}\" is not a known variable", self.peek().text))
                    .at(self.at()),
            );
        };
        for _ in 0..length {
            self.advance();
        }
        Ok(variable)
    }

    pub fn assignable_variable(&mut self) -> Result<VariableId> {
        let id = self.variable()?;
        match &self.program.variables[id] {
            Variable {
                constant: true,
                name,
                ..
            } => Err(error!(
                ERROR_IN_ASSIGNMENT,
                "variable \"{name}\" is declared CONSTANT"
            )),
            _ => Ok(id),
        }
    }

    pub fn target(&mut self) -> Result<Target> {
        Ok(Target {
            variable: self.assignable_variable()?,
            field: self.after(".", Parser::label)?,
        })
    }

    pub fn targets(&mut self) -> Result<Vec<Target>> {
        self.separated(Self::target)
    }

    pub fn separated<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Consumes tokens up to the first of `ends` that is outside all brackets.
    pub fn tokens_until(&mut self, ends: &[&str]) -> Result<Vec<Token<'a>>> {
        let mut tokens = Vec::new();
        let mut depth = 0usize;
        while depth > 0 || !ends.contains(&self.syntax()) {
            match self.syntax() {
                "(" | "[" => depth += 1,
                ")" | "]" if depth > 0 => depth -= 1,
                ")" | "]" | ";" => return Err(self.unexpected()),
                _ if self.at_end() => return Err(self.unexpected()),
                _ => {}
            }
            tokens.push(self.advance().clone());
        }
        Ok(tokens)
    }

    pub fn expression_until(&mut self, ends: &[&str]) -> Result<SqlId> {
        let tokens = self.tokens_until(ends)?;
        self.expression_of(tokens)
    }

    pub fn expression_of(&mut self, tokens: Vec<Token<'a>>) -> Result<SqlId> {
        if tokens.is_empty() {
            return Err(Error::syntax("missing expression").at(self.at()));
        }
        let select = self.made_up(TokenKind::Word, "select", &tokens);
        let id = self.sql_of([vec![select], tokens].concat())?;
        self.program.sql[id].kind = SqlKind::Expression;
        Ok(id)
    }

    /// Makes errors quote a piece of SQL from an earlier place in the body.
    pub fn quote_from(&mut self, id: SqlId, start: u32, kind: SqlKind) -> &mut Sql {
        let sql = &mut self.program.sql[id];
        sql.text
            .insert_str(0, &self.source[start as usize..sql.start as usize]);
        sql.start = start;
        sql.kind = kind;
        sql
    }

    /// A token that is not in the source, placed where `beside` begins.
    pub fn made_up(&self, kind: TokenKind, text: &'static str, beside: &[Token]) -> Token<'a> {
        let at = beside.first().map_or(self.at(), |token| token.at);
        Token {
            kind,
            text: Cow::Borrowed(text),
            at,
            end: at,
        }
    }

    pub fn sql_of(&mut self, mut tokens: Vec<Token<'a>>) -> Result<SqlId> {
        let start = tokens.iter().map(|it| it.at).min();
        let end = tokens.iter().map(|it| it.end).max();
        let text = self.source[start.unwrap_or(0) as usize..end.unwrap_or(0) as usize].to_owned();
        tokens.push(self.made_up(TokenKind::End, "", &[]));
        let mut parser = Parser::new(self.source, &tokens);
        let statement = parser.statement()?;
        if !parser.at_end() {
            return Err(parser.unexpected());
        }
        self.program.sql.push(Sql {
            text,
            start: start.unwrap_or(0),
            kind: SqlKind::Statement,
            statement,
            scope: self.scope,
        });
        Ok(self.program.sql.len() - 1)
    }
}
