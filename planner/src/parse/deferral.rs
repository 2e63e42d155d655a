//! `DEFERRABLE` and the other attributes that may follow a constraint, in any order.

use lockpoint_types::{Error, Result};

use super::Parser;
use crate::ast::Deferral;

#[derive(Default)]
struct WrittenDeferral {
    deferrable: Option<bool>,
    initially_deferred: Option<bool>,
}

#[derive(PartialEq)]
enum Clause {
    First,
    Repeated,
}

impl WrittenDeferral {
    fn settle(self) -> Result<Deferral> {
        let initially_deferred = self.initially_deferred == Some(true);
        if initially_deferred && self.deferrable == Some(false) {
            return Err(Error::syntax(
                "constraint declared INITIALLY DEFERRED must be DEFERRABLE",
            ));
        }
        Ok(Deferral {
            deferrable: self.deferrable.unwrap_or(initially_deferred),
            initially_deferred,
        })
    }
}

impl Parser<'_> {
    /// Of a table's constraint: its deferral, and whether it is `NOT VALID`.
    pub(super) fn constraint_attributes(&mut self) -> Result<(Deferral, bool)> {
        let at = self.at();
        let mut written = WrittenDeferral::default();
        let mut not_valid = false;
        loop {
            if self.eat("not valid") {
                not_valid = true;
            } else if self.deferral_clause(&mut written)?.is_none() {
                let deferral = written.settle().map_err(|error| error.at(at))?;
                return Ok((deferral, not_valid));
            }
        }
    }

    /// Of a constraint trigger or `ALTER CONSTRAINT`. Only a column's constraint may not repeat a clause.
    pub(super) fn deferral(&mut self) -> Result<Deferral> {
        let at = self.at();
        let mut written = WrittenDeferral::default();
        while self.deferral_clause(&mut written)?.is_some() {}
        written.settle().map_err(|error| error.at(at))
    }

    pub(super) fn column_deferral(&mut self) -> Result<Deferral> {
        let at = self.at();
        let mut written = WrittenDeferral::default();
        while let Some(clause) = self.deferral_clause(&mut written)? {
            if clause == Clause::Repeated {
                return Err(Error::syntax("multiple deferrability clauses not allowed").at(at));
            }
        }
        written.settle().map_err(|error| error.at(at))
    }

    fn deferral_clause(&mut self, written: &mut WrittenDeferral) -> Result<Option<Clause>> {
        let at = self.at();
        let deferrable = [("deferrable", true), ("not deferrable", false)];
        let initially = [("initially deferred", true), ("initially immediate", false)];
        let (property, value) = if let Some(value) = self.eat_one(&deferrable) {
            (&mut written.deferrable, value)
        } else if let Some(value) = self.eat_one(&initially) {
            (&mut written.initially_deferred, value)
        } else {
            return Ok(None);
        };
        match property.replace(value) {
            None => Ok(Some(Clause::First)),
            Some(earlier) if earlier == value => Ok(Some(Clause::Repeated)),
            Some(_) => Err(Error::syntax("conflicting constraint properties").at(at)),
        }
    }
}
