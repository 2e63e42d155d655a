//! SQL/JSON. None of its words is reserved, so each construct starts out as an ordinary call. It is known to be more
//! than that only at its first clause; without one, the binder decides.

use lockpoint_types::sql_json::{Behavior, Entry, Function, ItemType, Wrapper};
use lockpoint_types::{Error, Result, error};

use super::parser::Parser;
use crate::ast::{
    Argument, Expr, ExprKind, FunctionCall, Ident, JsonBehavior, JsonClauses, JsonFormat,
    JsonOutput, JsonTableEntry, JsonVariable, Literal, QualifiedName,
};

const ON_NULL: &[(&str, bool)] = &[("absent on null", true), ("null on null", false)];

const ITEM_TYPES: &[(&str, ItemType)] = &[
    ("value", ItemType::Value),
    ("scalar", ItemType::Scalar),
    ("array", ItemType::Array),
    ("object", ItemType::Object),
];

const WRAPPERS: &[(&str, Wrapper)] = &[
    ("without", Wrapper::Without),
    ("with conditional", Wrapper::Conditional),
    ("with unconditional", Wrapper::Unconditional),
    ("with", Wrapper::Unconditional),
];

const BEHAVIORS: &[(&str, Behavior)] = &[
    ("default", Behavior::Default),
    ("error", Behavior::Error),
    ("null", Behavior::Null),
    ("true", Behavior::True),
    ("false", Behavior::False),
    ("unknown", Behavior::Unknown),
    ("empty array", Behavior::EmptyArray),
    ("empty object", Behavior::EmptyObject),
    ("empty", Behavior::EmptyArray),
];

impl Parser<'_> {
    /// What stands between the parentheses.
    pub(super) fn json_arguments(
        &mut self,
        function: Function,
        call: &mut FunctionCall,
    ) -> Result<()> {
        let mut clauses = JsonClauses::of(function);
        let starts_query =
            matches!(self.syntax(), "select" | "with" | "table") || self.sees("values (");
        if function == Function::Array && starts_query {
            clauses.query = Some(Box::new(self.query()?));
            clauses
                .formats
                .extend(self.json_format()?.map(|format| (0, format)));
            self.json_returning(&mut clauses.output)?;
        } else if matches!(function, Function::Object | Function::Array) && self.sees("returning") {
            self.json_returning(&mut clauses.output)?;
        } else {
            self.arguments(call)?;
            if self.sees(")") {
                return Ok(());
            }
            self.json_clauses(call, &mut clauses)?;
        }
        call.json = Some(Box::new(clauses));
        Ok(())
    }

    /// Carries on after the arguments that an ordinary call could have had.
    fn json_clauses(&mut self, call: &mut FunctionCall, clauses: &mut JsonClauses) -> Result<()> {
        use Function as F;
        let function = clauses.function;
        let has_members = matches!(function, F::Object | F::ObjectAggregate);
        if call.args.is_empty() || (has_members && call.args.len() > 1) || function == F::Scalar {
            return Err(self.unexpected());
        }
        loop {
            if has_members {
                self.expect_one(&[(":", ()), ("value", ())])?;
                self.json_argument(call)?;
            }
            let place = call.args.len() - 1;
            let is_path =
                place > 0 && matches!(function, F::Exists | F::Value | F::Query | F::Table);
            if !is_path && let Some(format) = self.json_format()? {
                clauses.formats.push((place, format));
            }
            if !self.eat(",") {
                break;
            }
            self.json_argument(call)?;
        }
        match function {
            F::Object | F::ObjectAggregate | F::Array | F::ArrayAggregate => {
                if call.order_by.is_empty() {
                    call.order_by = self.list_after("order by", Self::order_item)?;
                }
                clauses.absent_on_null = self.eat_one(ON_NULL);
                clauses.unique_keys = has_members && self.unique_keys();
                self.json_returning(&mut clauses.output)?;
            }
            F::Parse => clauses.unique_keys = self.unique_keys(),
            F::Serialize => self.json_returning(&mut clauses.output)?,
            F::Table => self.json_table(call, clauses)?,
            _ => {
                clauses.passing = self.list_after("passing", Self::json_variable)?;
                if function != F::Exists {
                    self.json_returning(&mut clauses.output)?;
                }
                if function == F::Query {
                    self.wrapper_and_quotes(&mut clauses.output)?;
                }
                self.behaviors(&mut clauses.output)?;
            }
        }
        Ok(())
    }

    fn json_argument(&mut self, call: &mut FunctionCall) -> Result<()> {
        let value = self.expression()?;
        call.args.push(Argument { name: None, value });
        Ok(())
    }

    /// What follows `IS [NOT] JSON`.
    pub(super) fn is_json(&mut self, operand: Expr, at: u32) -> ExprKind {
        let clauses = JsonClauses {
            item_type: self.eat_one(ITEM_TYPES).unwrap_or_default(),
            unique_keys: self.unique_keys(),
            ..JsonClauses::of(Function::IsJson)
        };
        ExprKind::Function(Box::new(FunctionCall {
            json: Some(Box::new(clauses)),
            ..FunctionCall::plain(QualifiedName::bare("?column?", at), vec![operand])
        }))
    }

    fn unique_keys(&mut self) -> bool {
        let choice = self.eat_one(&[("with unique", true), ("without unique", false)]);
        if choice.is_some() {
            self.eat("keys");
        }
        choice == Some(true)
    }

    fn json_format(&mut self) -> Result<Option<JsonFormat>> {
        if !self.eat("format json") {
            return Ok(None);
        }
        let Some(Ident { name, at }) = self.after("encoding", Self::ident)? else {
            return Ok(Some(JsonFormat::Plain));
        };
        match name.to_ascii_lowercase().as_str() {
            "utf8" => Ok(Some(JsonFormat::Utf8)),
            "utf16" | "utf32" => Ok(Some(JsonFormat::Wide)),
            _ => Err(error!(
                INVALID_PARAMETER_VALUE,
                "unrecognized JSON encoding: {name}"
            )
            .at(at)),
        }
    }

    fn json_returning(&mut self, output: &mut JsonOutput) -> Result<()> {
        if self.eat("returning") {
            output.ty = Some(self.type_name()?);
            output.format = self.json_format()?;
        }
        Ok(())
    }

    fn json_variable(&mut self) -> Result<JsonVariable> {
        let value = self.expression()?;
        let format = self.json_format()?;
        self.expect("as")?;
        Ok(JsonVariable {
            name: self.label()?,
            value,
            format,
        })
    }

    fn wrapper_and_quotes(&mut self, output: &mut JsonOutput) -> Result<()> {
        output.wrapper = self.eat_one(WRAPPERS);
        if output.wrapper.is_some() {
            self.eat("array");
            self.expect("wrapper")?;
        }
        output.omit_quotes = self.eat_one(&[("omit quotes", true), ("keep quotes", false)]);
        if output.omit_quotes.is_some() {
            self.eat("on scalar string");
        }
        Ok(())
    }

    fn behaviors(&mut self, output: &mut JsonOutput) -> Result<()> {
        while output.on_error.is_none()
            && let Some(behavior) = self.eat_one(BEHAVIORS)
        {
            let default = match behavior {
                Behavior::Default => Some(self.expression()?),
                _ => None,
            };
            let written = Some(JsonBehavior { behavior, default });
            if output.on_empty.is_none() && self.eat("on empty") {
                output.on_empty = written;
            } else {
                self.expect("on error")?;
                output.on_error = written;
            }
        }
        Ok(())
    }

    fn json_table(&mut self, call: &FunctionCall, clauses: &mut JsonClauses) -> Result<()> {
        let [_, path] = &call.args[..] else {
            return Err(self.unexpected());
        };
        let ExprKind::Literal(Literal::String(text)) = &path.value.kind else {
            let refusal = Error::unsupported("a JSON_TABLE path that is not a string constant");
            return Err(refusal.at(path.value.at));
        };
        let name = self.after("as", Self::ident)?;
        clauses.passing = self.list_after("passing", Self::json_variable)?;
        clauses.entries = self.path_with_columns(text.clone(), name, 0)?;
        self.behaviors(&mut clauses.output)
    }

    fn path_with_columns(
        &mut self,
        path: String,
        name: Option<Ident>,
        depth: u16,
    ) -> Result<Vec<JsonTableEntry>> {
        let mut entries = vec![JsonTableEntry {
            entry: Entry::Rows,
            name,
            path: Some(path),
            depth,
            output: JsonOutput::default(),
        }];
        let mut nested = Vec::new();
        self.expect("columns")?;
        self.tuple(|parser| {
            let is_nested = parser.eat("nested path") || parser.eat_nested_before_string();
            if is_nested {
                let path = parser.string()?;
                let name = parser.after("as", Self::ident)?;
                nested.extend(
                    parser.nested(|parser| parser.path_with_columns(path, name, depth + 1))?,
                );
            } else {
                entries.push(parser.json_column(depth)?);
            }
            Ok(())
        })?;
        entries.append(&mut nested);
        Ok(entries)
    }

    /// A column may be called `nested`.
    fn eat_nested_before_string(&mut self) -> bool {
        self.peek_at(1).kind == super::token::TokenKind::String && self.eat("nested")
    }

    fn json_column(&mut self, depth: u16) -> Result<JsonTableEntry> {
        let mut column = JsonTableEntry {
            entry: Entry::Ordinality,
            name: Some(self.ident()?),
            path: None,
            depth,
            output: JsonOutput::default(),
        };
        if self.eat("for ordinality") {
            return Ok(column);
        }
        column.output.ty = Some(self.type_name()?);
        if self.eat("exists") {
            column.entry = Entry::Exists;
            column.path = self.after("path", Self::string)?;
        } else {
            column.entry = Entry::Value;
            column.output.format = self.json_format()?;
            column.path = self.after("path", Self::string)?;
            self.wrapper_and_quotes(&mut column.output)?;
        }
        self.behaviors(&mut column.output)?;
        Ok(column)
    }
}
