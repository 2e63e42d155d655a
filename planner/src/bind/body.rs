//! The body of a function that was written as SQL. Like a view's query, it is bound when the function is created.

use lockpoint_types::{Error, Result};

use super::{Inputs, NameConflict, Variable, Variables};
use crate::catalog::Function;
use crate::tree::Query;
use crate::{Context, ast, parse};

pub struct BodyStatement {
    pub query: Query,
    /// A statement that writes cannot be printed from its tree, and is kept as this: its text, with schemas added.
    pub text: String,
}

pub fn standard_body(cx: Context, function: &Function) -> Result<Vec<BodyStatement>> {
    let inputs = Inputs {
        variables: Some(&Parameters(function)),
        ..Inputs::default()
    };
    let bind = |ast::Parsed { statement, range }| match statement {
        ast::Statement::Dml(dml) => {
            let mut binder = super::Binder::new(cx, inputs);
            let mut query = binder.dml(&dml)?;
            binder.settle_result(&mut query)?;
            let mut text = function.body[range.clone()].to_owned();
            for (&at, &schema) in binder
                .found_in
                .range(range.start as u32 + 1..range.end as u32)
                .rev()
            {
                let schema = cx
                    .catalog
                    .schema(schema)
                    .ok_or_else(|| Error::internal("a schema has gone"))?;
                text.insert_str(
                    at as usize - range.start,
                    &format!("{}.", lockpoint_types::identifier::quote(&schema.name)),
                );
            }
            Ok(BodyStatement { query, text })
        }
        _ => Err(Error::internal(
            "a function's body holds a utility statement",
        )),
    };
    parse::statements(&function.body)?
        .into_iter()
        .map(bind)
        .collect()
}

impl super::Binder<'_> {
    pub(super) fn note_schema(&mut self, name: &ast::QualifiedName, schema: lockpoint_types::Oid) {
        // Stored SQL names every schema but this one, so only the statement's own text is ever noted.
        if name.schema.is_none() && schema != crate::catalog::PG_CATALOG {
            self.found_in.insert(name.at, schema);
        }
    }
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
