//! `CREATE POLICY` and `ALTER POLICY`.

use lockpoint_types::{Error, Result};

use super::parser::Parser;
use crate::ast::{CreatePolicy, Ddl, PolicyClauses, QualifiedName};
use crate::catalog::PolicyCommand;

const COMMANDS: &[(&str, PolicyCommand)] = &[
    ("all", PolicyCommand::All),
    ("select", PolicyCommand::Select),
    ("insert", PolicyCommand::Insert),
    ("update", PolicyCommand::Update),
    ("delete", PolicyCommand::Delete),
];

impl Parser<'_> {
    pub(super) fn create_policy(&mut self) -> Result<Ddl> {
        self.expect("policy")?;
        let name = self.name()?;
        self.expect("on")?;
        let table = self.qualified_name()?;
        let is_permissive = match self.after("as", Self::name)?.as_deref() {
            None | Some("permissive") => true,
            Some("restrictive") => false,
            Some(other) => {
                let error = Error::syntax(format!("unrecognized row security option \"{other}\""));
                return Err(
                    error.hint("Only PERMISSIVE or RESTRICTIVE policies are supported currently.")
                );
            }
        };
        let command = self.after("for", |parser| parser.expect_one(COMMANDS))?;
        Ok(Ddl::CreatePolicy(Box::new(CreatePolicy {
            command: command.unwrap_or(PolicyCommand::All),
            is_permissive,
            clauses: self.policy_clauses(name, table)?,
        })))
    }

    pub(super) fn policy_clauses(
        &mut self,
        name: String,
        table: QualifiedName,
    ) -> Result<PolicyClauses> {
        Ok(PolicyClauses {
            name,
            table,
            roles: self.after("to", |parser| parser.list(Self::role_name))?,
            using: self.after("using", |parser| parser.parenthesized(Self::expression))?,
            check: self.after("with check", |parser| {
                parser.parenthesized(Self::expression)
            })?,
        })
    }
}
