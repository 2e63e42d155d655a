//! Domains and their constraints.

use std::sync::Arc;

use lockpoint_planner::ast::{self, CreateDomain, DomainChange, QualifiedName, TypeName};
use lockpoint_planner::catalog::{
    Column, Constraint, ConstraintKind, Domain, UserType, UserTypeKind,
};
use lockpoint_planner::tree::{Expr, ExprKind, Slot};
use lockpoint_txn::TableMode;
use lockpoint_types::{
    Category, Error, Oid, PostgresVersion, Result, Type, TypeCatalog, TypeKind, Value, bail, error,
};

use super::Editor;
use super::maintenance::holds_rows;
use super::stored::Site;
use crate::operator::write::on_table;

impl Editor<'_> {
    pub fn create_domain(&self, create: &CreateDomain) -> Result<()> {
        let schema = self.creation_schema(&create.name)?;
        let name = &create.name.name;
        self.claim_type_name(schema, name)?;
        let (base, typmod) = self
            .runner
            .with_planner(|context| context.resolve_type(&create.base))?;
        let catalog = self.catalog();
        if matches!(
            catalog.info(base)?.category,
            Category::Pseudo | Category::Unknown
        ) {
            bail!(
                DATATYPE_MISMATCH,
                "\"{}\" is not a valid base type for a domain",
                create.base
            );
        }
        let default = match &create.default {
            Some(expr) => Some(self.store(expr, Site::Default(&Column::new(name, base, typmod)))?),
            None => catalog.domain(base).and_then(|inner| inner.default.clone()),
        };
        let domain = Domain {
            base,
            typmod,
            collation: self.collation_for(base, create.collation.as_ref())?,
            not_null: create.not_null,
            default,
        };
        let oid = self.add_type(schema, name, UserTypeKind::Domain(domain))?;
        if create.not_null && self.object(oid)?.names_not_nulls(self.version()) {
            self.require_domain_values(oid, create.not_null_name.as_deref())?;
        }
        for constraint in &create.constraints {
            self.add_domain_check(oid, constraint)?;
        }
        Ok(())
    }

    pub fn alter_domain(&self, name: &QualifiedName, change: &DomainChange) -> Result<()> {
        let oid = self.domain_named(&TypeName {
            name: name.clone(),
            modifiers: Vec::new(),
            array: false,
        })?;
        self.require_owner(oid)?;
        self.runner.lock_catalog_object(oid)?;
        match change {
            DomainChange::Default(expr) => {
                let domain = self.domain(oid)?;
                let column = Column::new(&name.name, domain.base, domain.typmod);
                let default = expr
                    .as_ref()
                    .map(|expr| self.store(expr, Site::Default(&column)))
                    .transpose()?;
                self.edit_domain(oid, |domain| domain.default = default)
            }
            DomainChange::NotNull(true) => self.require_domain_values(oid, None),
            DomainChange::NotNull(false) => self.allow_domain_nulls(oid),
            DomainChange::AddConstraint(constraint)
                if matches!(constraint.kind, ast::ConstraintKind::NotNull(_)) =>
            {
                self.require_domain_values(oid, constraint.name.as_deref())
            }
            DomainChange::DropConstraint { name, .. }
                if self
                    .find_constraint(oid, name)
                    .is_some_and(|it| it.is_not_null()) =>
            {
                self.allow_domain_nulls(oid)
            }
            DomainChange::AddConstraint(constraint) => self.add_domain_check(oid, constraint),
            DomainChange::DropConstraint { name, if_exists } => {
                self.drop_constraint(oid, name, *if_exists, false)
            }
            DomainChange::RenameConstraint { from, to } => self.rename_constraint(oid, from, to),
            DomainChange::ValidateConstraint(name) => {
                let constraint = self.constraint_named(oid, name)?;
                self.verify_domain_check(&constraint)?;
                self.set(constraint.oid, |constraint: &mut Constraint| {
                    constraint.validated = true
                })
                .map(drop)
            }
        }
    }

    /// Makes a domain `NOT NULL`. That is a constraint if it is given a name, or if the version lists it.
    pub fn require_domain_values(&self, oid: Oid, name: Option<&str>) -> Result<()> {
        if !self.domain(oid)?.not_null {
            self.verify_values(oid, &|value| Ok(!value.is_null()), &|subject| {
                error!(NOT_NULL_VIOLATION, "{subject} contains null values")
            })?;
            self.edit_domain(oid, |domain| domain.not_null = true)?;
        }
        let object = self.object(oid)?;
        if self.catalog().constraints(oid).any(|it| it.is_not_null()) {
            return Ok(());
        }
        let name = match name {
            Some(name) => self
                .check_constraint_name(oid, name)
                .map(|()| name.to_owned())?,
            None if object.names_not_nulls(self.version()) => {
                self.choose_constraint_name(object.schema(), object.name(), &[], "not_null")?
            }
            None => return Ok(()),
        };
        let constraint = Constraint::not_null(self.new_oid()?, name, oid, Vec::new());
        self.create(lockpoint_planner::catalog::Definition::Constraint(
            Arc::new(constraint),
        ))
    }

    fn allow_domain_nulls(&self, oid: Oid) -> Result<()> {
        if let Some(constraint) = self.catalog().constraints(oid).find(|it| it.is_not_null()) {
            self.drop_constraint(oid, &constraint.name, false, false)?;
        }
        self.edit_domain(oid, |domain| domain.not_null = false)
    }

    fn domain(&self, oid: Oid) -> Result<Domain> {
        self.catalog()
            .domain(Type(oid))
            .cloned()
            .ok_or_else(|| error!(UNDEFINED_OBJECT, "the domain was dropped concurrently"))
    }

    fn edit_domain(&self, oid: Oid, change: impl FnOnce(&mut Domain)) -> Result<()> {
        self.set(oid, |user_type: &mut UserType| {
            if let UserTypeKind::Domain(domain) = &mut user_type.kind {
                change(domain);
            }
        })
        .map(drop)
    }

    fn add_domain_check(&self, oid: Oid, written: &ast::Constraint) -> Result<()> {
        let ast::ConstraintKind::Check(condition) = &written.kind else {
            return Err(
                Error::syntax("only check constraints are possible for domains").at(written.at),
            );
        };
        if written.no_inherit && self.version() >= PostgresVersion::V18 {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "check constraints for domains cannot be marked NO INHERIT"
            );
        }
        if written.not_enforced {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "a domain's constraints cannot be marked NOT ENFORCED"
            );
        }
        let object = self.object(oid)?;
        let domain = self.domain(oid)?;
        let name = match &written.name {
            Some(name) => self
                .check_constraint_name(oid, name)
                .map(|()| name.clone())?,
            None => self.choose_constraint_name(object.schema(), object.name(), &[], "check")?,
        };
        let kind = ConstraintKind::Check(
            self.store(condition, Site::DomainCheck(domain.base, domain.typmod))?,
        );
        let constraint = self.record_constraint(oid, name, kind, Vec::new(), written)?;
        if constraint.validated {
            self.verify_domain_check(&constraint)
        } else {
            Ok(())
        }
    }

    fn verify_domain_check(&self, constraint: &Arc<Constraint>) -> Result<()> {
        let (ConstraintKind::Check(sql), domain) =
            (&constraint.kind, self.domain(constraint.parent)?)
        else {
            return Ok(());
        };
        let mut condition = self.bind_stored(sql, Site::DomainCheck(domain.base, domain.typmod))?;
        read_value_from_row(&mut condition);
        let condition = self.evaluator(condition)?;
        let holds =
            |value: &Value| Ok(condition(std::slice::from_ref(value))?.as_bool() != Some(false));
        self.verify_values(constraint.parent, &holds, &|subject| {
            error!(
                CHECK_VIOLATION,
                "{subject} contains values that violate the new constraint"
            )
        })
    }

    /// Tests every stored value of a domain, and of the domains over it.
    fn verify_values(
        &self,
        domain: Oid,
        holds: &dyn Fn(&Value) -> Result<bool>,
        violation: &dyn Fn(String) -> Error,
    ) -> Result<()> {
        let catalog = self.catalog();
        let mut definers = vec![(domain, true)];
        while let Some((definer, is_direct)) = definers.pop() {
            for object in catalog.dependents(definer) {
                if let Some(info) = object
                    .as_type()
                    .and_then(|user_type| catalog.find(user_type.ty))
                {
                    definers.push((
                        object.oid(),
                        is_direct && matches!(info.kind, TypeKind::Domain { base, .. } if base.0 == definer),
                    ));
                }
                let Some(relation) = object.as_relation() else {
                    continue;
                };
                for (position, column) in relation.live_columns().filter(|(_, column)| {
                    catalog
                        .type_definer(column.ty)
                        .is_some_and(|found| found.oid() == definer)
                }) {
                    let subject =
                        format!("column \"{}\" of table \"{}\"", column.name, relation.name);
                    definers.push((relation.oid, false));
                    if !holds_rows(relation) {
                        continue;
                    }
                    if !is_direct || column.ty.0 != definer {
                        bail!(
                            FEATURE_NOT_SUPPORTED,
                            "cannot alter the domain because {subject} uses it inside another type"
                        );
                    }
                    self.lock(relation.oid, TableMode::Share)?;
                    self.for_each_row(&self.relation(relation.oid)?, &mut |row| {
                        if holds(&row[position])? {
                            Ok(())
                        } else {
                            let error = violation(subject.clone());
                            Err(on_table(self.runner, error, relation).column(&column.name))
                        }
                    })?;
                }
            }
        }
        Ok(())
    }
}

/// Makes `VALUE` the first column of a row. The checks of other domains, within casts, keep their own.
fn read_value_from_row(condition: &mut Expr) {
    lockpoint_planner::tree::ChildMut::Expr(condition).rewrite(&mut |expr| match &mut expr.kind {
        ExprKind::DomainValue => {
            expr.kind = ExprKind::Column(Slot(0));
            true
        }
        ExprKind::Cast { operand, .. } => {
            read_value_from_row(operand);
            true
        }
        _ => false,
    });
}
