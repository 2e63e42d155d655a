//! Functions, procedures and triggers.

use lockpoint_types::{Error, Result, bail};

use super::ddl::push_once;
use super::name::{is_function_name, is_label};
use super::parser::Parser;
use crate::ast::{
    CreateRoutine, CreateTrigger, Ddl, Parameter, ParameterMode, ParameterType, RoutineBody,
    RoutineKind, RoutineName, RoutineOption, RoutineVolatility, TriggerEvent, TriggerTiming,
};

const MODES: &[(&str, ParameterMode)] = &[
    ("in out", ParameterMode::InOut),
    ("inout", ParameterMode::InOut),
    ("in", ParameterMode::In),
    ("out", ParameterMode::Out),
    ("variadic", ParameterMode::Variadic),
];

const FIXED_OPTIONS: &[(&str, RoutineOption)] = &[
    (
        "immutable",
        RoutineOption::Volatility(RoutineVolatility::Immutable),
    ),
    (
        "stable",
        RoutineOption::Volatility(RoutineVolatility::Stable),
    ),
    (
        "volatile",
        RoutineOption::Volatility(RoutineVolatility::Volatile),
    ),
    ("strict", RoutineOption::Strict(true)),
    ("returns null on null input", RoutineOption::Strict(true)),
    ("called on null input", RoutineOption::Strict(false)),
    ("security definer", RoutineOption::SecurityDefiner(true)),
    ("security invoker", RoutineOption::SecurityDefiner(false)),
    (
        "external security definer",
        RoutineOption::SecurityDefiner(true),
    ),
    (
        "external security invoker",
        RoutineOption::SecurityDefiner(false),
    ),
    ("leakproof", RoutineOption::Leakproof(true)),
    ("not leakproof", RoutineOption::Leakproof(false)),
];

impl Parser<'_> {
    pub(super) fn routine_name(&mut self, kind: RoutineKind) -> Result<RoutineName> {
        let listed = self.syntax_at(1) == "(";
        let name = if listed {
            self.function_name()?
        } else {
            self.qualified_name()?
        };
        let parameters = if self.sees("(") {
            Some(self.tuple_or_empty(Self::parameter)?)
        } else {
            None
        };
        Ok(RoutineName {
            kind,
            name,
            parameters,
        })
    }

    pub(super) fn parameter(&mut self) -> Result<Parameter> {
        let mut mode = self.eat_one(MODES);
        let named = is_function_name(self.peek())
            && !self.sees("double precision")
            && is_label(self.peek_at(1))
            && !matches!(self.syntax_at(1), "default" | "array" | "order");
        let name = if named { Some(self.label()?) } else { None };
        mode = mode.or_else(|| self.eat_one(MODES));
        let ty = self.parameter_type()?;
        let default = if self.eat("default") || self.eat("=") {
            Some(self.expression()?)
        } else {
            None
        };
        Ok(Parameter {
            mode: mode.unwrap_or(ParameterMode::In),
            name,
            ty,
            default,
        })
    }

    fn parameter_type(&mut self) -> Result<ParameterType> {
        let dots = (0..)
            .take_while(|dot| self.syntax_at(2 * dot + 1) == ".")
            .count();
        if dots == 0 || self.syntax_at(2 * dots + 1) != "%" {
            return self.type_name().map(ParameterType::Named);
        }
        let (table, column) = self.table_and_column()?;
        self.expect("% type")?;
        Ok(ParameterType::OfColumn(table, column))
    }

    pub(super) fn create_routine(&mut self, or_replace: bool) -> Result<CreateRoutine> {
        let mut routine = CreateRoutine {
            procedure: self.advance().syntax() == "procedure",
            name: self.function_name()?,
            or_replace,
            parameters: self.tuple_or_empty(Self::parameter)?,
            returns: None,
            returns_set: false,
            language: None,
            body: None,
            options: Vec::new(),
        };
        if !routine.procedure && !self.sees("returns null") && self.eat("returns") {
            self.routine_result(&mut routine)?;
        }
        while !self.at_statement_end() {
            let at = self.at();
            self.refuse("window", "a user-defined window function")?;
            self.refuse("transform", "TRANSFORM")?;
            if self.eat("language") {
                if routine.language.replace(self.word_or_string()?).is_some() {
                    return Err(Error::syntax("conflicting or redundant options").at(at));
                }
            } else if matches!(self.syntax(), "as" | "return" | "begin") {
                if routine.body.replace(self.routine_body()?).is_some() {
                    bail!(
                        INVALID_FUNCTION_DEFINITION,
                        "duplicate function body specified"
                    );
                }
            } else {
                self.add_routine_option(&mut routine.options)?;
            }
        }
        Ok(routine)
    }

    fn routine_result(&mut self, routine: &mut CreateRoutine) -> Result<()> {
        if self.eat("table") {
            if routine.parameters.iter().any(|parameter| {
                matches!(parameter.mode, ParameterMode::Out | ParameterMode::InOut)
            }) {
                bail!(
                    SYNTAX_ERROR,
                    "OUT and INOUT arguments aren't allowed in TABLE functions"
                );
            }
            routine.returns_set = true;
            routine.parameters.extend(self.tuple(|parser| {
                let name = Some(parser.function_word()?);
                let ty = parser.parameter_type()?;
                Ok(Parameter {
                    mode: ParameterMode::Table,
                    name,
                    ty,
                    default: None,
                })
            })?);
        } else {
            routine.returns_set = self.eat("setof");
            routine.returns = Some(self.parameter_type()?);
        }
        Ok(())
    }

    fn routine_body(&mut self) -> Result<RoutineBody> {
        if self.eat("as") {
            let text = self.string()?;
            self.refuse(",", "a function in a shared library")?;
            return Ok(RoutineBody::Quoted(text));
        }
        let is_return = self.sees("return");
        let script = if is_return {
            self.body_statement()?
        } else {
            self.expect("begin atomic")?;
            let mut statements = Vec::new();
            while !self.eat("end") {
                if !self.sees(";") {
                    statements.push(self.body_statement()?);
                }
                self.expect(";")?;
            }
            statements.join(";\n")
        };
        Ok(RoutineBody::Standard { is_return, script })
    }

    /// The text of one statement of a SQL-standard body, with `RETURN` turned into `SELECT`.
    fn body_statement(&mut self) -> Result<String> {
        let returns = self.eat("return");
        let start = self.at();
        if returns {
            self.expression()?;
            return Ok(format!("SELECT {}", self.source_from(start)));
        }
        match self.nested(Self::statement)? {
            crate::ast::Statement::Dml(_) => Ok(self.source_from(start).to_owned()),
            _ => Err(
                Error::unsupported("a utility statement in an unquoted SQL function body")
                    .at(start),
            ),
        }
    }

    fn add_routine_option(&mut self, options: &mut Vec<RoutineOption>) -> Result<()> {
        let at = self.at();
        if let Some(change) = self.setting_clause()? {
            options.push(RoutineOption::Setting(change));
            return Ok(());
        }
        self.refuse("support", "a planner support function")?;
        let option = if self.eat("parallel") {
            self.parallel_safety()?
        } else if self.eat("cost") {
            RoutineOption::Cost(self.estimate("COST")?)
        } else if self.eat("rows") {
            RoutineOption::Rows(self.estimate("ROWS")?)
        } else {
            self.expect_one(FIXED_OPTIONS)?
        };
        push_once(options, option, at)
    }

    pub(super) fn parallel_safety(&mut self) -> Result<RoutineOption> {
        let safety = self.word_or_string()?;
        if !matches!(safety.as_str(), "safe" | "restricted" | "unsafe") {
            bail!(
                SYNTAX_ERROR,
                "parameter \"parallel\" must be SAFE, RESTRICTED, or UNSAFE"
            );
        }
        Ok(RoutineOption::Parallel(safety))
    }

    fn estimate(&mut self, clause: &str) -> Result<f32> {
        match self.number()?.parse() {
            Ok(estimate) if estimate > 0.0 => Ok(estimate),
            _ => bail!(INVALID_PARAMETER_VALUE, "{clause} must be positive"),
        }
    }

    pub(super) fn alter_routine(&mut self, routine: RoutineName) -> Result<Ddl> {
        let mut options = Vec::new();
        while options.is_empty() || !(self.eat("restrict") || self.at_statement_end()) {
            self.add_routine_option(&mut options)?;
        }
        Ok(Ddl::AlterRoutine { routine, options })
    }

    pub(super) fn create_trigger(&mut self, or_replace: bool) -> Result<CreateTrigger> {
        let is_constraint = self.eat("constraint");
        self.expect("trigger")?;
        let name = self.name()?;
        let timings = [
            ("after", TriggerTiming::After),
            ("before", TriggerTiming::Before),
            ("instead of", TriggerTiming::InsteadOf),
        ];
        let timing = self.expect_one(if is_constraint {
            &timings[..1]
        } else {
            &timings
        })?;
        let events = self.trigger_events()?;
        self.expect("on")?;
        let table = self.qualified_name()?;
        self.refuse("from", "a constraint trigger with a referenced table")?;
        let constraint = if is_constraint {
            Some(self.deferral()?)
        } else {
            None
        };
        let [old_table, new_table] = self
            .after("referencing", Self::transition_tables)?
            .unwrap_or_default();
        let for_each_row = self.eat("for") && {
            self.eat("each");
            self.expect_one(&[("row", true), ("statement", false)])?
        };
        if is_constraint && !for_each_row {
            return Err(self.unexpected());
        }
        let condition = self.after("when", |parser| parser.parenthesized(Self::expression))?;
        self.expect_one(&[("execute function", ()), ("execute procedure", ())])?;
        let function = self.function_name()?;
        let args = self.tuple_or_empty(|parser| match parser.sees_number() {
            true => parser.number(),
            false if parser.sees_string() => parser.string(),
            false => parser.label(),
        })?;
        Ok(CreateTrigger {
            name,
            table,
            or_replace,
            constraint,
            timing,
            events,
            old_table,
            new_table,
            for_each_row,
            condition,
            function,
            args,
        })
    }

    fn trigger_events(&mut self) -> Result<Vec<TriggerEvent>> {
        let mut events = Vec::new();
        while events.is_empty() || self.eat("or") {
            let at = self.at();
            let event = if self.eat("update") {
                TriggerEvent::Update(self.list_after("of", Self::ident)?)
            } else {
                self.expect_one(&[
                    ("insert", TriggerEvent::Insert),
                    ("delete", TriggerEvent::Delete),
                    ("truncate", TriggerEvent::Truncate),
                ])?
            };
            push_once(&mut events, event, at)
                .map_err(|_| Error::syntax("duplicate trigger events specified").at(at))?;
        }
        Ok(events)
    }

    /// The names of the old and the new table.
    fn transition_tables(&mut self) -> Result<[Option<String>; 2]> {
        let mut names = [None, None];
        while let Some((slot, which)) = self.eat_one(&[("old", (0, "OLD")), ("new", (1, "NEW"))]) {
            self.refuse("row", "ROW variable naming in the REFERENCING clause")?;
            self.expect("table")?;
            self.eat("as");
            if names[slot].replace(self.name()?).is_some() {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "{which} TABLE cannot be specified multiple times"
                );
            }
        }
        if names == [None, None] {
            Err(self.unexpected())
        } else {
            Ok(names)
        }
    }
}
