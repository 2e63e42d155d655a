//! Function calls: ordinary ones with their aggregate and window clauses, and those with a syntax of their own.

use lockpoint_types::{Error, Result, error, sql_json};

use super::expr::{sql_call, string_literal};
use super::name::{is_column_name, is_function_name};
use super::parser::Parser;
use crate::ast::{
    Argument, Expr, ExprKind, Frame, FrameBound, FrameExclusion, FrameUnit, FunctionCall, Literal,
    Over, QualifiedName, SqlValueFunction, TypeName, Window,
};

const FRAME_UNITS: &[(&str, FrameUnit)] = &[
    ("range", FrameUnit::Range),
    ("rows", FrameUnit::Rows),
    ("groups", FrameUnit::Groups),
];

const EXCLUSIONS: &[(&str, FrameExclusion)] = &[
    ("exclude current row", FrameExclusion::CurrentRow),
    ("exclude group", FrameExclusion::Group),
    ("exclude ties", FrameExclusion::Ties),
    ("exclude no others", FrameExclusion::NoOthers),
];

impl Parser<'_> {
    /// The arguments and clauses that follow a function's name.
    pub(super) fn call(&mut self, name: QualifiedName) -> Result<Box<FunctionCall>> {
        let mut call = Box::new(FunctionCall::plain(name, Vec::new()));
        let construct =
            sql_json::Function::named(&call.name.name).filter(|_| call.name.schema.is_none());
        self.parenthesized(|parser| match construct {
            Some(function) => parser.json_arguments(function, &mut call),
            None => parser.arguments(&mut call),
        })?;
        let at = self.at();
        if self.eat("within group") {
            let conflicts = [
                (!call.order_by.is_empty(), "multiple ORDER BY clauses"),
                (call.distinct, "DISTINCT"),
                (call.variadic, "VARIADIC"),
            ];
            if let Some((_, clause)) = conflicts.iter().find(|(present, _)| *present) {
                return Err(Error::syntax(format!("cannot use {clause} with WITHIN GROUP")).at(at));
            }
            self.expect("( order by")?;
            call.order_by = self.list(Self::order_item)?;
            call.within_group = true;
            self.expect(")")?;
        }
        if self.eat("filter (") {
            self.expect("where")?;
            call.filter = Some(self.expression()?);
            self.expect(")")?;
        }
        call.over = self.after("over", |parser| {
            if parser.sees("(") {
                Ok(Over::Window(Box::new(parser.window()?)))
            } else {
                parser.ident().map(Over::Named)
            }
        })?;
        Ok(call)
    }

    pub(super) fn arguments(&mut self, call: &mut FunctionCall) -> Result<()> {
        call.star = self.eat("*");
        if call.star || self.sees(")") {
            return Ok(());
        }
        let quantifier = self.eat_one(&[("distinct", true), ("all", false)]);
        call.distinct = quantifier == Some(true);
        loop {
            call.variadic = quantifier.is_none() && self.eat("variadic");
            call.args.push(self.argument()?);
            if call.variadic || !self.eat(",") {
                break;
            }
        }
        call.order_by = self.list_after("order by", Self::order_item)?;
        Ok(())
    }

    fn argument(&mut self) -> Result<Argument> {
        let mut name = None;
        if matches!(self.syntax_at(1), "=>" | ":=") && is_function_name(self.peek()) {
            name = Some(self.label()?);
            self.advance();
        }
        Ok(Argument {
            name,
            value: self.expression()?,
        })
    }

    pub(super) fn window(&mut self) -> Result<Window> {
        let at = self.at();
        self.parenthesized(|parser| {
            let extends = is_column_name(parser.peek())
                && !matches!(parser.syntax(), "partition" | "range" | "rows" | "groups");
            Ok(Window {
                base: if extends { Some(parser.ident()?) } else { None },
                partition_by: parser.list_after("partition by", Self::expression)?,
                order_by: parser.list_after("order by", Self::order_item)?,
                frame: parser
                    .eat_one(FRAME_UNITS)
                    .map(|unit| parser.frame(unit))
                    .transpose()?,
                at,
            })
        })
    }

    fn frame(&mut self, unit: FrameUnit) -> Result<Frame> {
        use FrameBound::{
            CurrentRow, Following, Preceding, UnboundedFollowing, UnboundedPreceding,
        };
        let at = self.at();
        let between = self.eat("between");
        let start = self.frame_bound()?;
        let end = if between {
            self.expect("and").and_then(|()| self.frame_bound())?
        } else {
            CurrentRow
        };
        let fault = match (&start, &end) {
            (UnboundedFollowing, _) => "frame start cannot be UNBOUNDED FOLLOWING",
            (_, UnboundedPreceding) => "frame end cannot be UNBOUNDED PRECEDING",
            (CurrentRow, Preceding(_)) => {
                "frame starting from current row cannot have preceding rows"
            }
            (Following(_), Preceding(_) | CurrentRow) => {
                "frame starting from following row cannot have preceding rows"
            }
            _ => {
                return Ok(Frame {
                    unit,
                    start,
                    end,
                    exclusion: self.eat_one(EXCLUSIONS).unwrap_or(FrameExclusion::NoOthers),
                });
            }
        };
        Err(error!(WINDOWING_ERROR, "{fault}").at(at))
    }

    fn frame_bound(&mut self) -> Result<FrameBound> {
        let fixed = [
            ("unbounded preceding", FrameBound::UnboundedPreceding),
            ("unbounded following", FrameBound::UnboundedFollowing),
            ("current row", FrameBound::CurrentRow),
        ];
        if let Some(bound) = self.eat_one(&fixed) {
            return Ok(bound);
        }
        let offset = self.expression()?;
        let preceding = self.expect_one(&[("preceding", true), ("following", false)])?;
        Ok(if preceding {
            FrameBound::Preceding(offset)
        } else {
            FrameBound::Following(offset)
        })
    }

    /// `CAST`, `COALESCE`, `EXTRACT`, `CURRENT_DATE` and the other calls that are part of the grammar.
    pub(super) fn special_call(&mut self) -> Result<Option<ExprKind>> {
        if let Some(value) = self.sql_value()? {
            return Ok(Some(value));
        }
        let at = self.at();
        let keyword = self.syntax();
        if self.eat("collation for") {
            return Ok(Some(
                sql_call(
                    "pg_collation_for",
                    vec![self.parenthesized(Self::expression)?],
                    at,
                )
                .kind,
            ));
        }
        if self.syntax_at(1) != "(" {
            return Ok(None);
        }
        let inner: fn(&mut Self, u32) -> Result<ExprKind> = match keyword {
            "cast" => Self::cast,
            "coalesce" => |parser, _| parser.list(Self::expression).map(ExprKind::Coalesce),
            "greatest" => |parser, _| parser.list(Self::expression).map(ExprKind::Greatest),
            "least" => |parser, _| parser.list(Self::expression).map(ExprKind::Least),
            "nullif" => |parser, _| {
                Ok(ExprKind::NullIf(
                    Box::new(parser.expression()?),
                    Box::new(parser.expression_after(",")?),
                ))
            },
            "extract" => Self::extract,
            "normalize" => Self::normalize,
            "overlay" => Self::overlay,
            "position" => Self::position,
            "substring" => Self::substring,
            "trim" => Self::trim,
            "treat" => return Err(Error::unsupported("TREAT").at(at)),
            _ if keyword.starts_with("xml") && !is_function_name(self.peek()) => {
                return Err(Error::unsupported("XML").at(at));
            }
            _ => return Ok(None),
        };
        self.advance();
        self.parenthesized(|parser| inner(parser, at)).map(Some)
    }

    fn sql_value(&mut self) -> Result<Option<ExprKind>> {
        let (function, takes_precision) = match self.syntax() {
            "current_date" => (SqlValueFunction::CurrentDate, false),
            "current_time" => (SqlValueFunction::CurrentTime, true),
            "current_timestamp" => (SqlValueFunction::CurrentTimestamp, true),
            "localtime" => (SqlValueFunction::LocalTime, true),
            "localtimestamp" => (SqlValueFunction::LocalTimestamp, true),
            "current_role" => (SqlValueFunction::CurrentRole, false),
            "current_user" => (SqlValueFunction::CurrentUser, false),
            "session_user" => (SqlValueFunction::SessionUser, false),
            "user" => (SqlValueFunction::User, false),
            "current_catalog" => (SqlValueFunction::CurrentCatalog, false),
            "current_schema" if self.syntax_at(1) != "(" => {
                (SqlValueFunction::CurrentSchema, false)
            }
            _ => return Ok(None),
        };
        self.advance();
        Ok(Some(ExprKind::SqlValue {
            function,
            precision: if takes_precision {
                self.precision()?
            } else {
                None
            },
        }))
    }

    pub(super) fn expression_after(&mut self, phrase: &str) -> Result<Expr> {
        self.expect(phrase)?;
        self.expression()
    }

    fn cast(&mut self, _: u32) -> Result<ExprKind> {
        let operand = Box::new(self.expression()?);
        self.expect("as")?;
        Ok(ExprKind::Cast {
            operand,
            to: Box::new(self.type_name()?),
        })
    }

    fn extract(&mut self, at: u32) -> Result<ExprKind> {
        let field = string_literal(self.word_or_string()?, at);
        Ok(sql_call("extract", vec![field, self.expression_after("from")?], at).kind)
    }

    fn normalize(&mut self, at: u32) -> Result<ExprKind> {
        let mut args = vec![self.expression()?];
        args.extend(self.after(",", |parser| {
            parser.normal_form().ok_or_else(|| parser.unexpected())
        })?);
        Ok(sql_call("normalize", args, at).kind)
    }

    fn position(&mut self, at: u32) -> Result<ExprKind> {
        let needle = self.restricted_expression()?;
        self.expect("in")?;
        Ok(sql_call("position", vec![self.restricted_expression()?, needle], at).kind)
    }

    fn overlay(&mut self, at: u32) -> Result<ExprKind> {
        let first = self.argument()?;
        if !self.sees("placing") {
            return self.ordinary_call("overlay", first, at);
        }
        let mut args = vec![
            first.value,
            self.expression_after("placing")?,
            self.expression_after("from")?,
        ];
        args.extend(self.after("for", Self::expression)?);
        Ok(sql_call("overlay", args, at).kind)
    }

    fn substring(&mut self, at: u32) -> Result<ExprKind> {
        let first = self.argument()?;
        if !matches!(self.syntax(), "from" | "for" | "similar") {
            return self.ordinary_call("substring", first, at);
        }
        let mut args = vec![first.value];
        if self.sees("similar") {
            args.extend([
                self.expression_after("similar")?,
                self.expression_after("escape")?,
            ]);
        } else if self.sees("from") {
            args.push(self.expression_after("from")?);
            args.extend(self.after("for", Self::expression)?);
        } else {
            let length = self.expression_after("for")?;
            args.extend(match self.after("from", Self::expression)? {
                Some(start) => [start, length],
                // The cast keeps the forms that take a pattern from matching.
                None => [
                    ExprKind::Literal(Literal::Integer(1)),
                    ExprKind::Cast {
                        operand: Box::new(length),
                        to: Box::new(TypeName::system("int4", at)),
                    },
                ]
                .map(|kind| Expr { kind, at }),
            });
        }
        Ok(sql_call("substring", args, at).kind)
    }

    /// A function with special syntax, called with commas after all.
    fn ordinary_call(&mut self, name: &str, first: Argument, at: u32) -> Result<ExprKind> {
        let args = std::iter::once(first)
            .chain(self.list_after(",", Self::argument)?)
            .collect();
        Ok(ExprKind::Function(Box::new(FunctionCall {
            args,
            ..FunctionCall::plain(QualifiedName::bare(name, at), Vec::new())
        })))
    }

    fn trim(&mut self, at: u32) -> Result<ExprKind> {
        let name = self
            .eat_one(&[
                ("leading", "ltrim"),
                ("trailing", "rtrim"),
                ("both", "btrim"),
            ])
            .unwrap_or("btrim");
        let from_first = self.eat("from");
        let mut args = self.list(Self::expression)?;
        if !from_first && args.len() == 1 {
            args.splice(..0, self.list_after("from", Self::expression)?);
        }
        Ok(sql_call(name, args, at).kind)
    }
}
