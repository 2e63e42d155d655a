//! The body of a function that was written as SQL. Like a view's query, it is bound when the function is created.

use lockpoint_types::{Result, bail};

use super::{Binder, Inputs, NameConflict, Variable, Variables};
use crate::catalog::Function;
use crate::tree::Query;
use crate::{Context, ast, parse};

/// One statement of the body, as it was written: a write to a view stays one, and no default is filled in. Such a tree
/// is for printing and storing, and cannot be planned.
pub fn body_statement(cx: Context, function: &Function, statement: &ast::Dml) -> Result<Query> {
    let inputs = Inputs {
        variables: Some(&Parameters(function)),
        ..Inputs::default()
    };
    let mut binder = Binder {
        is_as_written: true,
        ..Binder::new(cx, inputs)
    };
    let mut query = binder.dml(statement)?;
    binder.settle_result(&mut query)?;
    Ok(query)
}

/// Each statement of a function in the language SQL, as [`body_statement`] binds it.
pub fn function_body(cx: Context, function: &Function) -> Result<Vec<Query>> {
    let mut statements = Vec::new();
    match &function.standard_body {
        Some(body) => statements.extend(body.statements.iter().cloned().map(ast::Dml::Stored)),
        None => {
            for parsed in parse::statements_with(&function.body, cx.backslashes())? {
                let ast::Statement::Dml(statement) = parsed.statement else {
                    bail!(
                        FEATURE_NOT_SUPPORTED,
                        "utility statements are not supported in an unquoted function body"
                    );
                };
                statements.push(statement);
            }
        }
    }
    statements
        .iter()
        .map(|statement| body_statement(cx, function, statement))
        .collect()
}

struct Parameters<'a>(&'a Function);

impl Variables for Parameters<'_> {
    fn named(&self, names: &[String]) -> Result<Option<(Variable, usize)>> {
        let find = |name: &String| {
            self.numbered(
                self.0
                    .inputs()
                    .position(|parameter| parameter.name == *name)?
                    + 1,
            )
        };
        let qualified = names
            .get(1)
            .filter(|_| names[0] == self.0.name)
            .and_then(find)
            .map(|found| (found, 2));
        Ok(qualified.or_else(|| Some((find(names.first()?)?, 1))))
    }

    fn numbered(&self, number: usize) -> Option<Variable> {
        let parameter = number.checked_sub(1)?;
        Some(Variable {
            parameter,
            ty: self.0.inputs().nth(parameter)?.ty,
            typmod: -1,
            collation: 0,
            shape: None,
        })
    }

    fn on_conflict(&self) -> NameConflict {
        NameConflict::UseColumn
    }
}
