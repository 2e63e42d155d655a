//! `DEFERRABLE` and the other attributes that may follow a constraint, in any order.

use lockpoint_types::{Error, Result};

use super::Parser;
use crate::ast::{ConstraintChange, Deferral};

#[derive(Default)]
struct WrittenDeferral {
    deferrable: Option<bool>,
    initially_deferred: Option<bool>,
}

/// What follows a constraint. `None` is what is not mentioned.
#[derive(Default)]
pub(super) struct Attributes {
    pub deferral: Option<Deferral>,
    pub not_enforced: Option<bool>,
    pub not_valid: bool,
    pub no_inherit: bool,
}

const ENFORCEMENTS: &[(&str, bool)] = &[("not enforced", true), ("enforced", false)];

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
    /// Of a table's constraint.
    pub(super) fn constraint_attributes(&mut self) -> Result<Attributes> {
        let at = self.at();
        let mut written = WrittenDeferral::default();
        let mut attributes = Attributes::default();
        loop {
            if self.eat("not valid") {
                attributes.not_valid = true;
            } else if self.eat("no inherit") {
                attributes.no_inherit = true;
            } else if let Some(not_enforced) = self.eat_one(ENFORCEMENTS) {
                if attributes.not_enforced.replace(not_enforced) == Some(!not_enforced) {
                    return Err(Error::syntax("conflicting constraint properties").at(at));
                }
            } else if self.deferral_clause(&mut written)?.is_none() {
                break;
            }
        }
        if written.deferrable.or(written.initially_deferred).is_some() {
            attributes.deferral = Some(written.settle().map_err(|error| error.at(at))?);
        }
        Ok(attributes)
    }

    /// Of `ALTER CONSTRAINT`.
    pub(super) fn constraint_change(&mut self) -> Result<ConstraintChange> {
        if self.eat("inherit") {
            return Ok(ConstraintChange {
                no_inherit: Some(false),
                ..ConstraintChange::default()
            });
        }
        let attributes = self.constraint_attributes()?;
        if attributes.not_valid {
            return Err(Error::unsupported("altering a constraint to be NOT VALID"));
        }
        let is_bare = attributes.not_enforced.is_none() && !attributes.no_inherit;
        Ok(ConstraintChange {
            deferral: attributes.deferral.or(is_bare.then(Deferral::default)),
            not_enforced: attributes.not_enforced,
            no_inherit: attributes.no_inherit.then_some(true),
        })
    }

    /// Of a constraint trigger. Only a column's constraint may not repeat a clause.
    pub(super) fn deferral(&mut self) -> Result<Deferral> {
        let at = self.at();
        let mut written = WrittenDeferral::default();
        while self.deferral_clause(&mut written)?.is_some() {}
        written.settle().map_err(|error| error.at(at))
    }

    pub(super) fn column_attributes(&mut self) -> Result<Attributes> {
        let at = self.at();
        let mut written = WrittenDeferral::default();
        let mut attributes = Attributes::default();
        loop {
            if let Some(not_enforced) = self.eat_one(ENFORCEMENTS) {
                if attributes.not_enforced.replace(not_enforced).is_some() {
                    return Err(Error::syntax(
                        "multiple ENFORCED/NOT ENFORCED clauses not allowed",
                    )
                    .at(at));
                }
                continue;
            }
            match self.deferral_clause(&mut written)? {
                Some(Clause::First) => {}
                Some(Clause::Repeated) => {
                    return Err(Error::syntax("multiple deferrability clauses not allowed").at(at));
                }
                None => break,
            }
        }
        attributes.deferral = Some(written.settle().map_err(|error| error.at(at))?);
        Ok(attributes)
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
