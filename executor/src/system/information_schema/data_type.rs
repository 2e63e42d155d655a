//! The standard's description of a data type, which several of its views share.

use lockpoint_planner::catalog::{Collation, DEFAULT_COLLATION, PG_CATALOG};
use lockpoint_types::{Error, Oid, Result, Type, TypeCatalog, TypeKind, typmod};

use crate::system::reader::Reader;

/// What the standard says that a string without a limit may hold.
const UNLIMITED_BYTES: i32 = 1 << 30;
const UTF8_CHARACTER_BYTES_MAX: i32 = 4;
const DEFAULT_TIME_PRECISION: i32 = 6;

#[derive(Clone, Copy)]
pub(super) struct DataType<'a> {
    reader: &'a Reader<'a>,
    ty: Type,
    typmod: i32,
}

impl<'a> Reader<'a> {
    pub(super) fn data_type(&'a self, ty: Type, typmod: i32) -> DataType<'a> {
        DataType {
            reader: self,
            ty,
            typmod,
        }
    }

    /// A column of a domain is described by the domain's base type.
    pub(super) fn column_type(&'a self, ty: Type, typmod: i32) -> DataType<'a> {
        self.catalog
            .domain(ty)
            .map_or(self.data_type(ty, typmod), |domain| {
                self.data_type(domain.base, domain.typmod)
            })
    }

    /// None for the default, which the standard does not name.
    pub(super) fn named_collation(&self, collation: Oid) -> Option<&'a Collation> {
        self.catalog
            .collation(collation)
            .filter(|_| collation != DEFAULT_COLLATION)
            .map(|collation| &**collation)
    }
}

impl<'a> DataType<'a> {
    pub fn standard_name(self) -> String {
        match self.reader.catalog.find(self.ty).map(|info| &info.kind) {
            Some(TypeKind::Array(_)) => "ARRAY".to_owned(),
            _ if self.schema() == Some(PG_CATALOG) => self.reader.context.type_only_sql(self.ty),
            _ => "USER-DEFINED".to_owned(),
        }
    }

    fn schema(self) -> Option<Oid> {
        let definer = self.reader.catalog.type_definer(self.ty);
        definer
            .map(|definer| definer.schema())
            .or_else(|| self.reader.context.home_schema(self.ty.extension()))
    }

    pub fn schema_name(self) -> Option<&'a str> {
        self.reader.schema_name(self.schema()?)
    }

    pub fn name(self) -> Option<&'a str> {
        Some(&self.reader.catalog.find(self.ty)?.name)
    }

    pub fn maximum_length(self) -> Option<i32> {
        match self.ty {
            Type::BPCHAR | Type::VARCHAR | Type::BIT | Type::VARBIT => {
                typmod::display(self.ty, self.typmod)
                    .trim_matches(['(', ')'])
                    .parse()
                    .ok()
            }
            _ => None,
        }
    }

    /// A client may pass any modifier, also one that no column can have.
    pub fn octet_length(self) -> Result<Option<i32>> {
        if !matches!(self.ty, Type::TEXT | Type::BPCHAR | Type::VARCHAR) {
            return Ok(None);
        }
        let Some(length) = self.maximum_length() else {
            return Ok(Some(UNLIMITED_BYTES));
        };
        length
            .checked_mul(UTF8_CHARACTER_BYTES_MAX)
            .map(Some)
            .ok_or_else(|| Error::out_of_range(Type::INT4))
    }

    pub fn precision(self) -> Option<i32> {
        match self.ty {
            Type::INT2 => Some(16),
            Type::INT4 => Some(32),
            Type::INT8 => Some(64),
            Type::FLOAT4 => Some(24),
            Type::FLOAT8 => Some(53),
            Type::NUMERIC => Some(typmod::numeric_precision_and_scale(self.typmod)?.0),
            _ => None,
        }
    }

    pub fn radix(self) -> Option<i32> {
        if self.ty == Type::NUMERIC {
            Some(10)
        } else {
            self.precision().map(|_| 2)
        }
    }

    pub fn scale(self) -> Option<i32> {
        match self.ty {
            Type::INT2 | Type::INT4 | Type::INT8 => Some(0),
            Type::NUMERIC => Some(typmod::numeric_precision_and_scale(self.typmod)?.1),
            _ => None,
        }
    }

    pub fn datetime_precision(self) -> Option<i32> {
        match self.ty {
            Type::DATE => Some(0),
            Type::TIME | Type::TIMETZ | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL => {
                Some((self.typmod & 0xFFFF).min(DEFAULT_TIME_PRECISION))
            }
            _ => None,
        }
    }

    /// An interval's fields, such as `DAY TO SECOND`.
    pub fn interval_fields(self) -> Option<String> {
        let modifier =
            (self.ty == Type::INTERVAL).then(|| typmod::display(self.ty, self.typmod))?;
        Some(modifier.strip_prefix(' ')?.to_uppercase())
    }
}
