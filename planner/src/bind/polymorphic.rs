//! What `anyelement`, `anycompatible` and their kin stand for in one call.

use lockpoint_types::{Error, Result, Type, TypeCatalog, TypeKind, bail, error};

use super::coerce::{common_type, converts_implicitly};
use crate::catalog::Catalog;

/// The two families are independent: the first demands equal types, the second finds a common one.
#[derive(Default)]
pub struct Bindings {
    element: Option<Type>,
    array: Option<Type>,
    range: Option<Type>,
    compatible: Option<Type>,
    compatible_range: Option<Type>,
}

impl Bindings {
    /// None if the arguments do not fit the declared parameters consistently.
    pub fn infer(catalog: &Catalog, declared: &[Type], actual: &[Type]) -> Option<Self> {
        let mut bindings = Self::default();
        let mut compatible = Vec::new();
        let agree = |bound: &mut Option<Type>, ty| (*bound.get_or_insert(ty) == ty).then_some(());
        for (&declared, &actual) in declared
            .iter()
            .zip(actual)
            .filter(|(_, actual)| **actual != Type::UNKNOWN)
        {
            match declared {
                Type::ANYELEMENT | Type::ANYNONARRAY | Type::ANYENUM => {
                    agree(&mut bindings.element, actual)?
                }
                Type::ANYARRAY => {
                    agree(&mut bindings.array, catalog.base_type(actual))?;
                    agree(&mut bindings.element, catalog.element_type(actual)?)?;
                }
                Type::ANYRANGE => {
                    agree(&mut bindings.range, catalog.base_type(actual))?;
                    agree(&mut bindings.element, subtype(catalog, actual)?)?;
                }
                Type::ANYMULTIRANGE => {
                    let range = catalog.member_range(catalog.base_type(actual))?;
                    agree(&mut bindings.range, range)?;
                    agree(&mut bindings.element, subtype(catalog, range)?)?;
                }
                Type::ANYCOMPATIBLE | Type::ANYCOMPATIBLENONARRAY => compatible.push(actual),
                Type::ANYCOMPATIBLEARRAY => compatible.push(catalog.element_type(actual)?),
                Type::ANYCOMPATIBLERANGE => {
                    agree(&mut bindings.compatible_range, catalog.base_type(actual))?;
                    compatible.push(subtype(catalog, actual)?);
                }
                Type::ANYCOMPATIBLEMULTIRANGE => {
                    let range = catalog.member_range(catalog.base_type(actual))?;
                    agree(&mut bindings.compatible_range, range)?;
                    compatible.push(subtype(catalog, range)?);
                }
                _ => {}
            }
        }
        let common = common_type(catalog, &compatible).ok()?;
        bindings.compatible = Some(common);
        let is_array = |ty: Option<Type>| ty.is_some_and(|ty| catalog.element_type(ty).is_some());
        let is_enum = |ty| {
            catalog
                .find(ty)
                .is_some_and(|info| matches!(info.kind, TypeKind::Enum(_)))
        };
        let fits = |declared: &Type| match *declared {
            Type::ANYNONARRAY => !is_array(bindings.element),
            Type::ANYCOMPATIBLENONARRAY => !is_array(bindings.compatible),
            Type::ANYENUM => bindings.element.is_some_and(is_enum),
            _ => true,
        };
        let consistent = declared.iter().all(fits)
            && compatible
                .iter()
                .all(|ty| converts_implicitly(catalog, *ty, common))
            && bindings
                .compatible_range
                .is_none_or(|range| subtype(catalog, range) == Some(common));
        consistent.then_some(bindings)
    }

    /// The type that `declared` stands for, which is itself unless it is polymorphic.
    pub fn resolve(&self, catalog: &Catalog, declared: Type) -> Result<Type> {
        let array_of = |element: Option<Type>| {
            let array = |element| {
                catalog.array_type(element).ok_or_else(|| {
                    error!(
                        UNDEFINED_OBJECT,
                        "could not find array type for data type {}",
                        catalog.type_name(element, -1)
                    )
                })
            };
            element.map(array).transpose()
        };
        let multirange_of = |range: Option<Type>| {
            let missing = || Error::internal("a range type has no multirange");
            range
                .map(|range| catalog.multirange(range).ok_or_else(missing))
                .transpose()
        };
        let resolved = match declared {
            Type::ANYELEMENT | Type::ANYNONARRAY | Type::ANYENUM => self.element,
            Type::ANYARRAY if self.array.is_some() => self.array,
            Type::ANYARRAY => array_of(self.element)?,
            Type::ANYRANGE => self.range,
            Type::ANYMULTIRANGE => multirange_of(self.range)?,
            Type::ANYCOMPATIBLEMULTIRANGE => multirange_of(self.compatible_range)?,
            Type::ANYCOMPATIBLE | Type::ANYCOMPATIBLENONARRAY => self.compatible,
            Type::ANYCOMPATIBLEARRAY => array_of(self.compatible)?,
            Type::ANYCOMPATIBLERANGE => self.compatible_range,
            _ => Some(declared),
        };
        match resolved {
            Some(ty) => Ok(ty),
            None => bail!(
                DATATYPE_MISMATCH,
                "could not determine polymorphic type because input has type unknown"
            ),
        }
    }
}

fn subtype(catalog: &Catalog, range: Type) -> Option<Type> {
    match catalog.find(catalog.base_type(range))?.kind {
        TypeKind::Range(subtype) => Some(subtype),
        _ => None,
    }
}
