//! The definitions of functions and procedures, whole and in the parts that `pg_dump` and `psql` ask for.

use lockpoint_types::identifier::quote;
use lockpoint_types::{Result, Volatility};

use super::definition::string;
use super::{Definitions, Printer};
use crate::bind::{self, Place};
use crate::catalog::{BodyForm, Function, Parameter, ParameterMode};
use crate::tree::{Body, Query};

impl Definitions<'_> {
    /// A `CREATE OR REPLACE` statement.
    pub fn routine(&self, function: &Function) -> Result<String> {
        function.refuse_aggregate()?;
        let kind = if function.is_procedure {
            "PROCEDURE"
        } else {
            "FUNCTION"
        };
        let name = self.cx.qualified_sql(function.schema, &function.name);
        let mut sql = format!(
            "CREATE OR REPLACE {kind} {name}({})\n",
            self.parameters(function, true)?
        );
        sql.extend(
            self.result(function)
                .map(|result| format!(" RETURNS {result}\n")),
        );
        sql += &format!(" LANGUAGE {}\n", function.language.name());
        let attributes = attributes(function);
        if !attributes.is_empty() {
            sql += &format!(" {}\n", attributes.join(" "));
        }
        for (name, value) in &function.settings {
            sql += &format!(" SET {} TO {}\n", quote(name), setting_value(name, value));
        }
        if let Some(body) = self.standard_body(function)? {
            return Ok(sql + &body + "\n");
        }
        let mut tag = format!("${}", kind.to_lowercase());
        while function.body.contains(&tag) {
            tag.push('x');
        }
        Ok(format!("{sql}AS {tag}${}{tag}$\n", function.body))
    }

    /// The parameter list, which leaves out the columns of `RETURNS TABLE`.
    pub fn parameters(&self, function: &Function, with_defaults: bool) -> Result<String> {
        let mut parameters = Vec::new();
        for parameter in &function.parameters {
            let mode = match parameter.mode {
                ParameterMode::Table => continue,
                ParameterMode::In if function.is_procedure => "IN ",
                ParameterMode::In => "",
                ParameterMode::Out => "OUT ",
                ParameterMode::InOut => "INOUT ",
                ParameterMode::Variadic => "VARIADIC ",
            };
            let default = if with_defaults {
                self.default_of(parameter)?
            } else {
                None
            };
            let default = default
                .map(|default| format!(" DEFAULT {default}"))
                .unwrap_or_default();
            parameters.push(format!("{mode}{}{default}", self.named_type(parameter)));
        }
        Ok(parameters.join(", "))
    }

    pub fn default_of(&self, parameter: &Parameter) -> Result<Option<String>> {
        parameter
            .default
            .as_ref()
            .map(|sql| self.expression(sql, Place::Default))
            .transpose()
    }

    /// What follows `RETURNS`. A procedure has no such clause.
    pub fn result(&self, function: &Function) -> Option<String> {
        let columns = function
            .parameters
            .iter()
            .filter(|parameter| parameter.mode == ParameterMode::Table);
        let columns: Vec<_> = columns.map(|column| self.named_type(column)).collect();
        match (
            function.is_procedure,
            columns.is_empty(),
            function.returns_set,
        ) {
            (true, ..) => None,
            (_, false, _) => Some(format!("TABLE({})", columns.join(", "))),
            (_, true, true) => Some(format!("SETOF {}", self.cx.type_only_sql(function.returns))),
            (_, true, false) => Some(self.cx.type_only_sql(function.returns)),
        }
    }

    /// A body that was written as SQL, and not as a string.
    pub fn standard_body(&self, function: &Function) -> Result<Option<String>> {
        let Some(body) = &function.standard_body else {
            return Ok(None);
        };
        let statements = bind::function_body(self.cx, function)?;
        let mut printer = Printer {
            function: Some(function),
            indent: 1,
            ..Printer::new(self.cx, self.parentheses)
        };
        if let (
            BodyForm::Return,
            [
                Query {
                    body: Body::Select(select),
                    ..
                },
            ],
        ) = (body.form, &statements[..])
        {
            printer.write("RETURN ");
            printer.exprs(&select.targets)?;
            return Ok(Some(printer.out));
        }
        printer.write("BEGIN ATOMIC\n");
        for statement in &statements {
            printer.query(statement, None)?;
            printer.write(";\n");
        }
        printer.write("END");
        Ok(Some(printer.out))
    }

    fn named_type(&self, parameter: &Parameter) -> String {
        let ty = self.cx.type_only_sql(parameter.ty);
        if parameter.name.is_empty() {
            ty
        } else {
            format!("{} {ty}", quote(&parameter.name))
        }
    }
}

impl Printer<'_> {
    /// Where a column could hide it, a parameter's name follows its function's.
    pub(super) fn parameter_name(&self, index: usize) -> String {
        let named = self
            .function
            .and_then(|function| Some((function, function.inputs().nth(index)?)));
        match named.filter(|(_, parameter)| !parameter.name.is_empty()) {
            Some((_, parameter)) if self.source_names.is_empty() => {
                quote(&parameter.name).into_owned()
            }
            Some((function, parameter)) => {
                format!("{}.{}", quote(&function.name), quote(&parameter.name))
            }
            None => format!("${}", index + 1),
        }
    }
}

/// The attributes that differ from the defaults.
fn attributes(function: &Function) -> Vec<String> {
    let words = [
        (function.volatility == Volatility::Immutable, "IMMUTABLE"),
        (function.volatility == Volatility::Stable, "STABLE"),
        (function.parallel == 's', "PARALLEL SAFE"),
        (function.parallel == 'r', "PARALLEL RESTRICTED"),
        (function.strict, "STRICT"),
        (function.security_definer, "SECURITY DEFINER"),
        (function.leakproof, "LEAKPROOF"),
    ];
    let words = words
        .into_iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, word)| word.to_owned());
    let cost = function
        .cost
        .filter(|&cost| cost != Function::DEFAULT_COST)
        .map(|cost| format!("COST {cost}"));
    let rows = function
        .rows
        .filter(|&rows| rows != Function::DEFAULT_ROWS)
        .map(|rows| format!("ROWS {rows}"));
    words.chain(cost).chain(rows).collect()
}

/// A list of names is given back as one literal for each, since `SET` would quote a single literal as one name.
fn setting_value(name: &str, value: &str) -> String {
    if !matches!(name, "search_path" | "temp_tablespaces") {
        return string(value);
    }
    let mut is_quoted = false;
    let names = value.split(|character| {
        is_quoted ^= character == '"';
        character == ',' && !is_quoted
    });
    let unquoted = |name: &str| match name
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(inner) => inner.replace("\"\"", "\""),
        None => name.to_owned(),
    };
    names
        .map(|name| string(&unquoted(name.trim())))
        .collect::<Vec<_>>()
        .join(", ")
}
