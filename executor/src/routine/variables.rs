//! Storing into variables, and showing them to the binder.

use std::cell::RefCell;
use std::sync::Arc;

use lockpoint_planner::bind::{NameConflict, Variable, Variables};
use lockpoint_planner::catalog::Relation;
use lockpoint_planner::procedural::{SqlId, Target, VariableId};
use lockpoint_types::{
    Record, RecordShape, Result, Type, TypeCatalog, TypeKind, Value, bail, error,
};

use super::Activation;
use crate::eval;

/// A variable that a plan takes as a parameter, with what the plan assumes of it.
#[derive(PartialEq)]
pub(super) struct Reference {
    pub variable: VariableId,
    ty: (Type, i32),
    shape: Option<Arc<RecordShape>>,
}

/// The variables in scope at one piece of SQL. It collects those that the binder asks for.
pub(super) struct Scope<'a> {
    pub activation: &'a Activation<'a>,
    pub sql: SqlId,
    pub references: RefCell<Vec<Reference>>,
}

impl Scope<'_> {
    fn refer_to(&self, variable: VariableId) -> Variable {
        let mut references = self.references.borrow_mut();
        let reference = self.activation.reference(variable);
        let shape = reference.shape.clone();
        let (ty, typmod) = reference.ty;
        let parameter = references
            .iter()
            .position(|it| it.variable == variable)
            .unwrap_or_else(|| {
                references.push(reference);
                references.len() - 1
            });
        // The type of the operand of a `CASE` is known only now.
        let collation = match self.activation.code.collations[variable] {
            collation
                if collation != 0 && self.activation.runner.catalog().type_collation(ty) != 0 =>
            {
                collation
            }
            _ => 0,
        };
        Variable {
            parameter,
            ty,
            typmod,
            collation,
            shape,
        }
    }
}

impl Variables for Scope<'_> {
    fn named(&self, names: &[String]) -> Result<Option<(Variable, usize)>> {
        let Some((id, used)) = self.activation.code.program.resolve(self.sql, names) else {
            return Ok(None);
        };
        if used < names.len() && self.activation.shape_of(id).is_none() {
            return if self.activation.types[id].0 == Type::RECORD {
                Err(self.activation.unassigned(id))
            } else {
                Ok(None)
            };
        }
        Ok(Some((self.refer_to(id), used)))
    }

    fn numbered(&self, number: usize) -> Option<Variable> {
        (1..=self.activation.code.found)
            .contains(&number)
            .then(|| self.refer_to(number - 1))
    }

    fn on_conflict(&self) -> NameConflict {
        self.activation.code.program.conflict
    }

    fn transition_table(&self, name: &str) -> Option<Arc<Relation>> {
        self.activation
            .tables
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, table)| Arc::clone(table))
    }
}

impl Activation<'_> {
    pub(super) fn reference(&self, variable: VariableId) -> Reference {
        let ty = self.types[variable];
        Reference {
            variable,
            ty,
            shape: (ty.0 == Type::RECORD)
                .then(|| self.shape_of(variable))
                .flatten(),
        }
    }

    /// The fields of a variable of a row type, or those that a `record` has at present.
    fn shape_of(&self, variable: VariableId) -> Option<Arc<RecordShape>> {
        match self.types[variable].0 {
            Type::RECORD => self.values[variable]
                .as_record()
                .map(|record| Arc::clone(record.shape())),
            ty => self.declared_shape(ty),
        }
    }

    fn declared_shape(&self, ty: Type) -> Option<Arc<RecordShape>> {
        if ty.builtin().is_some() {
            return None;
        }
        let catalog = self.runner.catalog();
        match &catalog.find(catalog.base_type(ty))?.kind {
            TypeKind::Composite(shape) => Some(Arc::clone(shape)),
            _ => None,
        }
    }

    fn unassigned(&self, variable: VariableId) -> lockpoint_types::Error {
        let name = &self.code.program.variables[variable].name;
        error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "record \"{name}\" is not assigned yet"
        )
        .detail("The tuple structure of a not-yet-assigned record is indeterminate.")
    }

    pub(super) fn set_found(&mut self, found: bool) {
        self.values[self.code.found] = found.into();
    }

    pub(super) fn assign(&mut self, target: &Target, value: Value, from: Type) -> Result<()> {
        let Target {
            variable,
            field: Some(field),
        } = target
        else {
            return self.assign_variable(target.variable, value, from);
        };
        let shape = self
            .shape_of(*variable)
            .ok_or_else(|| self.unassigned(*variable))?;
        let name = &self.code.program.variables[*variable].name;
        let Some(position) = shape.fields.iter().position(|it| it.name == field.as_str()) else {
            bail!(
                UNDEFINED_COLUMN,
                "record \"{name}\" has no field \"{field}\""
            );
        };
        let mut fields = self.values[*variable]
            .as_record()
            .map_or_else(Vec::new, |record| record.values().to_vec());
        fields.resize(shape.fields.len(), Value::Null);
        fields[position] = eval::convert(
            self.runner,
            value,
            from,
            shape.fields[position].ty,
            shape.fields[position].typmod,
        )?;
        let ty = shape.ty;
        self.assign_variable(*variable, Record::new(shape, fields)?.into(), ty)
    }

    pub(super) fn assign_variable(
        &mut self,
        variable: VariableId,
        value: Value,
        from: Type,
    ) -> Result<()> {
        let declared = &self.code.program.variables[variable];
        let (ty, typmod) = self.types[variable];
        let value = match (&value, ty) {
            (Value::Null | Value::Record(_), Type::RECORD) => value,
            (_, Type::RECORD) => bail!(
                DATATYPE_MISMATCH,
                "cannot assign non-composite value to a record variable"
            ),
            (Value::Record(record), _)
                if record.shape().ty != ty
                    && let Some(shape) = self.declared_shape(ty) =>
            {
                let row = self.row_as(&shape, record)?;
                eval::convert(self.runner, row, shape.ty, ty, -1)?
            }
            _ => eval::convert(self.runner, value, from, ty, typmod)?,
        };
        if declared.not_null && value.is_null() {
            bail!(
                NULL_VALUE_NOT_ALLOWED,
                "null value cannot be assigned to variable \"{}\" declared NOT NULL",
                declared.name
            );
        }
        self.values[variable] = value;
        Ok(())
    }

    /// A row goes whole into one row variable, and otherwise column by column. Missing columns are nulls.
    pub(super) fn assign_row(&mut self, targets: &[Target], row: Record) -> Result<()> {
        if let [
            Target {
                variable,
                field: None,
            },
        ] = targets
            && (self.types[*variable].0 == Type::RECORD || self.shape_of(*variable).is_some())
        {
            let ty = row.shape().ty;
            return self.assign_variable(*variable, row.into(), ty);
        }
        let mut columns = row.fields();
        for target in targets {
            match columns.next() {
                Some((field, value)) => self.assign(target, value.clone(), field.ty)?,
                None => self.assign(target, Value::Null, Type::UNKNOWN)?,
            }
        }
        Ok(())
    }

    /// Converts field by field, dropping extra fields and adding nulls.
    pub(super) fn row_as(&self, shape: &Arc<RecordShape>, row: &Record) -> Result<Value> {
        let fields = row.fields().zip(&shape.fields).map(|((from, value), to)| {
            eval::convert(self.runner, value.clone(), from.ty, to.ty, to.typmod)
        });
        Ok(Record::new(Arc::clone(shape), fields.collect::<Result<_>>()?)?.into())
    }
}
