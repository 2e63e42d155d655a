//! Calls of functions, aggregates and window functions.

use lockpoint_types::{Result, Type, Value};

use super::expr::{Binding, Symbol, without_implicit_casts};
use super::{Printer, Side};
use crate::ast::{FrameExclusion, FrameUnit};
use crate::stored::Reference;
use crate::tree::{
    Aggregate, Call, Callee, Expr, Frame, FrameBound, Spelling, Window, WindowCall, WrittenArgument,
};

/// Leaves out defaults, which may change, and the argument that stands for a column definition list.
fn written_arguments(call: &Call) -> Vec<WrittenArgument> {
    let count = match (&call.written.0, &call.callee) {
        (Some(written), _) => return written.to_vec(),
        (_, Callee::Builtin(builtin))
            if !builtin.variadic && call.types.last() == Some(&Type::RECORD) =>
        {
            call.args.len().min(builtin.params.len())
        }
        _ => call.args.len(),
    };
    (0..count)
        .map(|parameter| WrittenArgument {
            parameter,
            is_named: false,
        })
        .collect()
}

impl<'a> Printer<'a> {
    /// A function or a prefix operator.
    pub(super) fn call(&mut self, call: &'a Call, returns: Type) -> Result<()> {
        if let Some(function) = call.sql_json() {
            return self.sql_json(function, call, returns, &[]);
        }
        match (call.spelling, call.args.as_slice()) {
            (Spelling::Operator, [operand]) => {
                self.write(&format!("{} ", self.operator(Symbol::of(call))));
                return self.operand(operand, Binding::Other, Side::Right);
            }
            (Spelling::Sql, _) => {
                let has_identity = self.is_storing() && self.routine_of(call).is_some();
                if !has_identity && self.sql_syntax(call)? {
                    return Ok(());
                }
            }
            _ => {}
        }
        self.callee(call, returns);
        self.between("(", ")", |printer| printer.arguments(call))
    }

    fn callee(&mut self, call: &Call, returns: Type) {
        if self.is_storing()
            && let Some(function) = self.routine_of(call)
        {
            return self.reference(Reference::Function {
                function,
                in_sql_syntax: call.spelling == Spelling::Sql,
            });
        }
        // The constructor of a user's range type has no name but the type's.
        match call.callee.name() {
            "" if self.is_storing() => self.reference(Reference::Constructor(returns)),
            "" => self.type_name(returns, -1),
            _ => self.write(&self.cx.callee_sql(call)),
        }
    }

    fn arguments(&mut self, call: &'a Call) -> Result<()> {
        if call.args.is_empty() && call.callee.is_plain_aggregate() {
            self.write("*");
        }
        self.separated(
            written_arguments(call),
            ", ",
            |printer,
             WrittenArgument {
                 parameter,
                 is_named,
             }| {
                if call.spelling == Spelling::Variadic && parameter + 1 == call.args.len() {
                    printer.write("VARIADIC ");
                }
                let name = match &call.callee {
                    Callee::Builtin(builtin) => builtin.param_names.get(parameter).copied(),
                    Callee::User(function) => function
                        .call_parameters()
                        .nth(parameter)
                        .map(|it| it.name.as_str()),
                };
                if let Some(name) = name.filter(|_| is_named) {
                    printer.name(name);
                    printer.write(" => ");
                }
                printer.expr(&call.args[parameter])
            },
        )
    }

    /// Returns false, having printed nothing, for a function whose ordinary call is used instead.
    fn sql_syntax(&mut self, call: &'a Call) -> Result<bool> {
        let name = call.callee.name();
        let trim = match name {
            "ltrim" => "TRIM(LEADING",
            "rtrim" => "TRIM(TRAILING",
            _ => "TRIM(BOTH",
        };
        let (opening, field_name);
        let written = &call.args[..written_arguments(call).len()];
        // The text before each argument, the arguments, and the text after the last.
        let (texts, args, end): (&[&str], Vec<&Expr>, &str) = match (name, written) {
            ("bit", [integer, length])
                if let Some(length) = length.as_const().and_then(Value::as_i64) =>
            {
                self.parenthesized_if(!self.pretty, |printer| {
                    printer.operand(integer, Binding::Tight, Side::Left)
                })?;
                self.write(&format!("::bit({length})"));
                return Ok(true);
            }
            ("extract", [field, source]) if let Some(Value::Text(field)) = field.as_const() => {
                let is_word = field
                    .bytes()
                    .all(|byte| byte.is_ascii_alphabetic() || byte == b'_')
                    && !field.is_empty();
                field_name = if is_word {
                    format!("EXTRACT({field} FROM ")
                } else {
                    return Ok(false);
                };
                (&[&field_name], vec![source], ")")
            }
            ("timezone", [zone, time]) => {
                self.between("(", " AT TIME ZONE ", |printer| {
                    printer.operand(time, Binding::Tight, Side::Left)
                })?;
                return self
                    .between("", ")", |printer| {
                        printer.operand(zone, Binding::Tight, Side::Right)
                    })
                    .map(|()| true);
            }
            ("timezone", [time]) => {
                self.between("(", " AT LOCAL)", |printer| {
                    printer.operand(time, Binding::Tight, Side::Left)
                })?;
                return Ok(true);
            }
            ("position", [text, part]) => (&["POSITION((", ") IN ("], vec![part, text], "))"),
            ("overlaps", args) => (
                &["((", ", ", ") OVERLAPS (", ", "],
                args.iter().collect(),
                "))",
            ),
            ("overlay", args) => (
                &["OVERLAY(", " PLACING ", " FROM ", " FOR "],
                args.iter().collect(),
                ")",
            ),
            ("substring", args @ [_, pattern, _]) if pattern.ty == Type::TEXT => (
                &["SUBSTRING(", " SIMILAR ", " ESCAPE "],
                args.iter().collect(),
                ")",
            ),
            ("substring", args) => (
                &["SUBSTRING(", " FROM ", " FOR "],
                args.iter().collect(),
                ")",
            ),
            ("btrim" | "ltrim" | "rtrim", [text]) => {
                opening = format!("{trim} FROM ");
                (&[&opening], vec![text], ")")
            }
            ("btrim" | "ltrim" | "rtrim", [text, characters]) => {
                opening = format!("{trim} ");
                (&[&opening, " FROM "], vec![characters, text], ")")
            }
            _ => return Ok(false),
        };
        for (text, arg) in texts.iter().zip(args) {
            self.between(text, "", |printer| {
                printer.expr(without_implicit_casts(arg))
            })?;
        }
        self.write(end);
        Ok(true)
    }

    pub(super) fn aggregate(&mut self, aggregate: &'a Aggregate) -> Result<()> {
        if let Some(function) = aggregate.call.sql_json() {
            self.sql_json(function, &aggregate.call, aggregate.ty, &aggregate.order_by)?;
            return self.filter(aggregate.filter.as_ref());
        }
        self.callee(&aggregate.call, aggregate.ty);
        self.between(
            if aggregate.distinct {
                "(DISTINCT "
            } else {
                "("
            },
            ")",
            |printer| {
                printer.arguments(&aggregate.call)?;
                if !aggregate.order_by.is_empty() {
                    printer.write(if aggregate.within_group {
                        ") WITHIN GROUP (ORDER BY "
                    } else {
                        " ORDER BY "
                    });
                }
                printer.sort_keys(&aggregate.order_by)
            },
        )?;
        self.filter(aggregate.filter.as_ref())
    }

    fn filter(&mut self, filter: Option<&'a Expr>) -> Result<()> {
        if let Some(filter) = filter {
            self.between(" FILTER (WHERE ", ")", |printer| printer.expr(filter))?;
        }
        Ok(())
    }

    pub(super) fn window_call(&mut self, window: &'a Window, call: &'a WindowCall) -> Result<()> {
        self.call(&call.call, call.ty)?;
        self.filter(call.filter.as_ref())?;
        self.write(" OVER ");
        match &call.window_name.0 {
            Some(name) => self.name(name),
            None => self.window(window)?,
        }
        Ok(())
    }

    /// The `WINDOW` clause, for the names that calls use.
    pub(super) fn named_windows(&mut self, windows: &'a [Window]) -> Result<()> {
        let mut printed = Vec::new();
        for (window, call) in windows
            .iter()
            .flat_map(|window| window.calls.iter().map(move |call| (window, call)))
        {
            let Some(name) = call
                .window_name
                .0
                .as_ref()
                .filter(|name| !printed.contains(name))
            else {
                continue;
            };
            if printed.is_empty() {
                self.clause(1, " WINDOW ");
            } else {
                self.write(", ");
            }
            self.name(name);
            self.write(" AS ");
            self.window(window)?;
            printed.push(name);
        }
        Ok(())
    }

    fn window(&mut self, window: &'a Window) -> Result<()> {
        self.write("(");
        if !window.partition_by.is_empty() {
            self.between("PARTITION BY ", " ", |printer| {
                printer.separated(&window.partition_by, ", ", Self::key)
            })?;
        }
        if !window.order_by.is_empty() {
            self.between("ORDER BY ", " ", |printer| {
                printer.sort_keys(&window.order_by)
            })?;
        }
        self.frame(&window.frame)?;
        self.out.truncate(self.out.trim_end_matches(' ').len());
        self.write(")");
        Ok(())
    }

    fn frame(&mut self, frame: &'a Frame) -> Result<()> {
        let Frame {
            unit,
            start,
            end,
            exclusion,
        } = frame;
        let exclusion = match exclusion {
            FrameExclusion::NoOthers => "",
            FrameExclusion::CurrentRow => " EXCLUDE CURRENT ROW",
            FrameExclusion::Group => " EXCLUDE GROUP",
            FrameExclusion::Ties => " EXCLUDE TIES",
        };
        let unit = match unit {
            FrameUnit::Range
                if (start, end, exclusion)
                    == (&FrameBound::Unbounded, &FrameBound::CurrentRow, "") =>
            {
                return Ok(());
            }
            FrameUnit::Range => "RANGE BETWEEN ",
            FrameUnit::Rows => "ROWS BETWEEN ",
            FrameUnit::Groups => "GROUPS BETWEEN ",
        };
        let bounds = [(start, "UNBOUNDED PRECEDING"), (end, "UNBOUNDED FOLLOWING")];
        self.between(unit, exclusion, |printer| {
            printer.separated(bounds, " AND ", |printer, (bound, unbounded)| match bound {
                FrameBound::Offset {
                    offset, preceding, ..
                } => printer.between(
                    "",
                    if *preceding {
                        " PRECEDING"
                    } else {
                        " FOLLOWING"
                    },
                    |printer| printer.expr(without_implicit_casts(offset)),
                ),
                _ => printer.between(
                    if *bound == FrameBound::CurrentRow {
                        "CURRENT ROW"
                    } else {
                        unbounded
                    },
                    "",
                    |_| Ok(()),
                ),
            })
        })
    }
}
