//! Defining casts.

use std::sync::Arc;

use lockpoint_planner::ast::{CreateCast, RoutineName, TypeName};
use lockpoint_planner::bind;
use lockpoint_planner::catalog::{Definition, FunctionRef, UserCast};
use lockpoint_types::{Category, Error, Oid, Result, Type, TypeCatalog, bail, cast, error};

use super::Editor;
use super::lookup::find_routine;

impl Editor<'_> {
    pub fn create_cast(&self, create: &CreateCast) -> Result<()> {
        let [from, to] = self.cast_types(&create.types)?;
        for ty in [from, to] {
            if self.catalog().info(ty)?.category == Category::Pseudo {
                bail!(WRONG_OBJECT_TYPE, "data type {ty} is a pseudo-type");
            }
            if self.catalog().domain(ty).is_some() {
                return Err(Error::unsupported("a cast from or to a domain"));
            }
        }
        let function = create
            .function
            .as_ref()
            .map(|name| self.cast_function(name, from, to))
            .transpose()?;
        if from == to {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "source data type and target data type are the same"
            );
        }
        let name = UserCast::name_for(from, to);
        self.reserve_name(0, &name)?;
        if self.is_built_in_cast(from, to) || self.catalog().cast_between(from, to).is_some() {
            bail!(
                DUPLICATE_OBJECT,
                "{} already exists",
                self.describe_cast(from, to)
            );
        }
        let cast = UserCast {
            oid: self.new_oid()?,
            name,
            from,
            to,
            function,
            context: create.context,
        };
        self.create(Definition::Cast(Arc::new(cast)))
    }

    fn cast_types(&self, [from, to]: &[TypeName; 2]) -> Result<[Type; 2]> {
        self.runner.with_planner(|context| {
            Ok([context.resolve_type(from)?.0, context.resolve_type(to)?.0])
        })
    }

    fn cast_function(&self, name: &RoutineName, from: Type, to: Type) -> Result<FunctionRef> {
        let function = self
            .runner
            .with_planner(|context| find_routine(context, name))?;
        if function.inputs().count() > 1 {
            return Err(Error::unsupported(
                "a cast function that takes a type modifier",
            ));
        }
        let found = self
            .runner
            .with_planner(|context| bind::support_function(context, &name.name, &[from]));
        match found {
            Ok(found)
                if found.function == FunctionRef::Defined(function.oid) && found.returns == to =>
            {
                Ok(found.function)
            }
            _ => bail!(
                INVALID_OBJECT_DEFINITION,
                "cast function must take the source type and return the target type"
            ),
        }
    }

    fn is_built_in_cast(&self, from: Type, to: Type) -> bool {
        cast::find(from, to).is_some_and(|cast| !cast.is_newer_than_server(&**self.runner))
    }

    pub fn cast_named(&self, types: &[TypeName; 2]) -> Result<Oid> {
        let [from, to] = self.cast_types(types)?;
        if self.is_built_in_cast(from, to) && self.catalog().cast_between(from, to).is_none() {
            bail!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "{} is built in, and cannot be changed",
                self.describe_cast(from, to)
            );
        }
        let found = self.catalog().cast_between(from, to).map(|cast| cast.oid);
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "{} does not exist",
                self.describe_cast(from, to)
            )
        })
    }

    pub fn describe_cast(&self, from: Type, to: Type) -> String {
        let [from, to] = [from, to].map(|ty| self.catalog().type_name(ty, -1));
        format!("cast from {from} to {to}")
    }
}
