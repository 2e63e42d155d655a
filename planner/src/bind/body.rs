//! The body of a function that was written as SQL. Like a view's query, it is bound when the function is created.

use lockpoint_types::{Error, Result};

use super::{Inputs, NameConflict, Variable, Variables};
use crate::catalog::Function;
use crate::tree::Query;
use crate::{Context, ast, parse};

pub struct BodyStatement {
    pub query: Query,
    /// A statement that writes cannot be printed from its tree, and is kept as this.
    pub text: String,
}

pub fn standard_body(cx: Context, function: &Function) -> Result<Vec<BodyStatement>> {
    let inputs = Inputs { variables: Some(&Parameters(function)), ..Inputs::default() };
    let bind = |ast::Parsed { statement, range }| match statement {
        ast::Statement::Dml(dml) => Ok(BodyStatement {
            query: super::statement(cx, &dml, inputs)?.query,
            text: function.body[range].to_owned(),
        }),
        _ => Err(Error::internal("a function's body holds a utility statement")),
    };
    parse::statements(&function.body)?.into_iter().map(bind).collect()
}

struct Parameters<'a>(&'a Function);

impl Variables for Parameters<'_> {
    fn named(&self, names: &[String]) -> Result<Option<(Variable, usize)>> {
        let find = |name: &String| self.numbered(self.0.inputs().position(|parameter| parameter.name == *name)? + 1);
        let qualified = names.get(1).filter(|_| names[0] == self.0.name).and_then(find).map(|found| (found, 2));
        Ok(qualified.or_else(|| Some((find(names.first()?)?, 1))))
    }

    fn numbered(&self, number: usize) -> Option<Variable> {
        let parameter = number.checked_sub(1)?;
        Some(Variable { parameter, ty: self.0.inputs().nth(parameter)?.ty, typmod: -1, shape: None })
    }

    fn on_conflict(&self) -> NameConflict {
        NameConflict::UseColumn
    }
}
