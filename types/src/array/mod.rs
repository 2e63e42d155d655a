//! Arrays: rectangular, of up to six dimensions, each with its own lower bound.

mod subscript;

use std::cmp::Ordering;
use std::iter::repeat_n;

use crate::value::Footprint;
use crate::{Error, Result, Type, VALUE_BYTES_MAX, Value, bail, error};

pub use subscript::Slice;

pub(crate) const DIMENSIONS_MAX: usize = 6;

const ELEMENTS_MAX: usize = VALUE_BYTES_MAX / size_of::<Value>();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dimension {
    pub lower: i32,
    pub len: usize,
}

impl Dimension {
    pub(crate) const fn from_one(len: usize) -> Dimension {
        Dimension { lower: 1, len }
    }

    pub fn upper(self) -> i32 {
        (i64::from(self.lower) + self.len as i64 - 1) as i32
    }
}

/// Invariant: `elements` fills `dimensions` in row-major order, and an empty array has no dimensions.
#[derive(Clone, Debug)]
pub struct Array {
    element_type: Type,
    dimensions: Vec<Dimension>,
    elements: Vec<Value>,
    footprint: Footprint,
}

impl Array {
    pub fn new(
        element_type: Type,
        mut dimensions: Vec<Dimension>,
        elements: Vec<Value>,
    ) -> Result<Array> {
        if Array::count_elements(&dimensions)? != elements.len() {
            return Err(Error::internal("array elements do not fill its dimensions"));
        }
        if elements.is_empty() {
            dimensions.clear();
        }
        Ok(Array {
            element_type,
            dimensions,
            footprint: Footprint::of(&elements)?,
            elements,
        })
    }

    /// An array of one dimension that starts at 1.
    pub fn list(element_type: Type, elements: Vec<Value>) -> Result<Array> {
        Array::new(
            element_type,
            vec![Dimension::from_one(elements.len())],
            elements,
        )
    }

    /// `ARRAY[a, b, ...]` where the members are themselves arrays (or NULL): an array of one more dimension.
    pub fn stack(element_type: Type, members: &[Value]) -> Result<Array> {
        let dimensions_of = |member| Value::as_array(member).map_or(&[][..], Array::dimensions);
        let inner = members.first().map_or(&[][..], dimensions_of);
        if members.iter().any(|member| dimensions_of(member) != inner) {
            bail!(
                ARRAY_SUBSCRIPT_ERROR,
                "multidimensional arrays must have array expressions with matching dimensions"
            );
        }
        if inner.is_empty() {
            return Array::list(element_type, Vec::new());
        }
        let dimensions = [&[Dimension::from_one(members.len())], inner].concat();
        Array::count_elements(&dimensions)?;
        let elements = members
            .iter()
            .filter_map(Value::as_array)
            .flat_map(Array::elements)
            .cloned()
            .collect();
        Array::new(element_type, dimensions, elements)
    }

    /// How many elements an array of these dimensions has. Fails if no such array may exist, so call it before
    /// allocating one.
    pub(crate) fn count_elements(dimensions: &[Dimension]) -> Result<usize> {
        check_dimension_count(dimensions.len())?;
        let mut count = usize::from(!dimensions.is_empty());
        for dimension in dimensions {
            count = count.saturating_mul(dimension.len);
            if count.max(dimension.len) > ELEMENTS_MAX {
                return Err(too_large());
            }
            if i64::from(dimension.lower) + dimension.len as i64 > i64::from(i32::MAX) {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "array lower bound is too large: {}",
                    dimension.lower
                );
            }
        }
        Ok(count)
    }

    pub fn element_type(&self) -> Type {
        self.element_type
    }

    pub fn dimensions(&self) -> &[Dimension] {
        &self.dimensions
    }

    pub fn elements(&self) -> &[Value] {
        &self.elements
    }

    pub fn is_empty(&self) -> bool {
        self.elements.is_empty()
    }

    /// An array of the same shape with every element, NULLs included, passed through `convert`.
    pub fn try_map(
        &self,
        element_type: Type,
        convert: impl FnMut(&Value) -> Result<Value>,
    ) -> Result<Array> {
        Array::new(
            element_type,
            self.dimensions.clone(),
            self.elements.iter().map(convert).collect::<Result<_>>()?,
        )
    }

    /// Writes each element with `write`, within the opening bracket, separator and closing bracket of `marks`.
    pub(crate) fn write_nested(
        &self,
        [open, separator, close]: [&str; 3],
        out: &mut String,
        write: &mut dyn FnMut(&Value, &mut String) -> Result<()>,
    ) -> Result<()> {
        let depth = self.dimensions.len().max(1);
        out.push_str(&open.repeat(depth));
        for (index, element) in self.elements.iter().enumerate() {
            if index > 0 {
                let strides = self.dimensions.iter().rev().scan(1, |stride, dimension| {
                    *stride *= dimension.len;
                    Some(*stride)
                });
                let ended = strides.take_while(|stride| index % stride == 0).count();
                out.extend(
                    repeat_n(close, ended)
                        .chain([separator])
                        .chain(repeat_n(open, ended)),
                );
            }
            write(element, out)?;
        }
        out.push_str(&close.repeat(depth));
        Ok(())
    }

    pub(crate) fn footprint(&self) -> Footprint {
        self.footprint
    }

    /// Elements decide; the shape only breaks ties.
    pub(crate) fn compare(&self, other: &Array) -> Ordering {
        let left = &self.dimensions;
        let right = &other.dimensions;
        self.elements
            .cmp(&other.elements)
            .then(left.len().cmp(&right.len()))
            .then_with(|| {
                left.iter()
                    .map(|axis| axis.len)
                    .cmp(right.iter().map(|axis| axis.len))
            })
            .then_with(|| {
                left.iter()
                    .map(|axis| axis.lower)
                    .cmp(right.iter().map(|axis| axis.lower))
            })
    }
}

pub(crate) fn check_dimension_count(count: usize) -> Result<()> {
    if count > DIMENSIONS_MAX {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "number of array dimensions ({count}) exceeds the maximum allowed ({DIMENSIONS_MAX})"
        );
    }
    Ok(())
}

fn too_large() -> Error {
    error!(
        PROGRAM_LIMIT_EXCEEDED,
        "array size exceeds the maximum allowed ({ELEMENTS_MAX})"
    )
}
