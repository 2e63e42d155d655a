//! Reading and assigning elements and slices. Reads outside the bounds find nothing; assignments extend an array
//! of one dimension, padding with NULLs, and are refused for any other.

use super::{Array, Dimension};
use crate::{Error, Result, Value, bail, error};

/// `[lower:upper]`, where an omitted end means the array's own bound.
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    pub lower: Option<i32>,
    pub upper: Option<i32>,
}

impl Dimension {
    fn between(lower: i32, upper: i32) -> Dimension {
        Dimension {
            lower,
            len: (i64::from(upper) - i64::from(lower) + 1).max(0) as usize,
        }
    }

    fn contains(self, other: Dimension) -> bool {
        self.lower <= other.lower && other.upper() <= self.upper()
    }
}

impl Array {
    /// `array[i][j]`: NULL unless there is a subscript for every dimension and each is within bounds.
    pub fn get(&self, subscripts: &[i32]) -> Value {
        if subscripts.len() != self.dimensions.len() || self.is_empty() {
            return Value::Null;
        }
        let mut offset = 0;
        for (dimension, &subscript) in self.dimensions.iter().zip(subscripts) {
            if !(dimension.lower..=dimension.upper()).contains(&subscript) {
                return Value::Null;
            }
            offset = offset * dimension.len + subscript.abs_diff(dimension.lower) as usize;
        }
        self.elements[offset].clone()
    }

    /// `array[a:b][c:d]`, cut down to the array's bounds and renumbered from 1.
    pub fn slice(&self, slices: &[Slice]) -> Result<Array> {
        if slices.len() > self.dimensions.len() {
            return Array::list(self.element_type, Vec::new());
        }
        let clamp = |(wanted, own): (Dimension, &Dimension)| {
            Dimension::between(wanted.lower.max(own.lower), wanted.upper().min(own.upper()))
        };
        let region: Vec<_> = self
            .region(slices)
            .into_iter()
            .zip(&self.dimensions)
            .map(clamp)
            .collect();
        let elements = offsets(&self.dimensions, &region)
            .into_iter()
            .map(|offset| self.elements[offset].clone());
        let dimensions = region
            .iter()
            .map(|dimension| Dimension::from_one(dimension.len))
            .collect();
        Array::new(self.element_type, dimensions, elements.collect())
    }

    /// This array after `array[i][j] = value`.
    pub fn with_element(&self, subscripts: &[i32], value: Value) -> Result<Array> {
        if !self.is_empty() && subscripts.len() != self.dimensions.len() {
            return Err(wrong_subscript_count());
        }
        let region: Vec<_> = subscripts
            .iter()
            .map(|&lower| Dimension { lower, len: 1 })
            .collect();
        self.with_region(&region, &[value])
    }

    /// `array[index] = value`, in place unless it leaves a gap or moves the lower bound. A failure changes nothing.
    pub fn set(&mut self, index: &Value, value: Value) -> Result<()> {
        let index = index.as_i64().and_then(|index| i32::try_from(index).ok());
        let index = index.ok_or_else(Array::null_subscript)?;
        let offset = match self.dimensions[..] {
            [own] => usize::try_from(i64::from(index) - i64::from(own.lower)).ok(),
            _ => None,
        };
        match offset {
            Some(offset) if offset < self.elements.len() => {
                self.footprint = self.footprint.with(&value, Some(&self.elements[offset]))?;
                self.elements[offset] = value;
            }
            Some(offset) if offset == self.elements.len() => self.push(value)?,
            _ => *self = self.with_element(&[index], value)?,
        }
        Ok(())
    }

    /// Adds to the end of an array of at most one dimension. A failure changes nothing.
    pub fn push(&mut self, value: Value) -> Result<()> {
        let longer = match self.dimensions[..] {
            [] => Dimension::from_one(1),
            [own] => Dimension {
                len: own.len + 1,
                ..own
            },
            _ => return Err(wrong_subscript_count()),
        };
        Array::count_elements(&[longer])?;
        self.footprint = self.footprint.with(&value, None)?;
        self.dimensions.clear();
        self.dimensions.push(longer);
        self.elements.push(value);
        Ok(())
    }

    pub fn null_subscript() -> Error {
        error!(
            NULL_VALUE_NOT_ALLOWED,
            "array subscript in assignment must not be null"
        )
    }

    /// This array after `array[a:b][c:d] = source`.
    pub fn with_slice(&self, slices: &[Slice], source: &Array) -> Result<Array> {
        let region = if self.is_empty() {
            let bounds = slices
                .iter()
                .map(|slice| Some(Dimension::between(slice.lower?, slice.upper?)));
            bounds.collect::<Option<Vec<_>>>().ok_or_else(|| {
                error!(
                    ARRAY_SUBSCRIPT_ERROR,
                    "array slice subscript must provide both boundaries"
                )
                .detail("An empty array has no bounds to take the omitted ones from.")
            })?
        } else if slices.len() > self.dimensions.len() {
            return Err(wrong_subscript_count());
        } else {
            self.region(slices)
        };
        if !self.is_empty() && region.iter().any(|dimension| dimension.len == 0) {
            bail!(
                ARRAY_SUBSCRIPT_ERROR,
                "upper bound cannot be less than lower bound"
            );
        }
        self.with_region(&region, &source.elements)
    }

    /// The bounds that `slices` ask for in each of this array's dimensions.
    fn region(&self, slices: &[Slice]) -> Vec<Dimension> {
        let bounds = |(index, own): (usize, &Dimension)| match slices.get(index) {
            Some(slice) => Dimension::between(
                slice.lower.unwrap_or(own.lower),
                slice.upper.unwrap_or(own.upper()),
            ),
            None => *own,
        };
        self.dimensions.iter().enumerate().map(bounds).collect()
    }

    fn with_region(&self, region: &[Dimension], source: &[Value]) -> Result<Array> {
        let dimensions = match (&self.dimensions[..], region) {
            ([], _) => region.to_vec(),
            ([own], [wanted]) => vec![Dimension::between(
                own.lower.min(wanted.lower),
                own.upper().max(wanted.upper()),
            )],
            (own, _)
                if own
                    .iter()
                    .zip(region)
                    .all(|(own, wanted)| own.contains(*wanted)) =>
            {
                own.to_vec()
            }
            _ => bail!(ARRAY_SUBSCRIPT_ERROR, "array subscript out of range"),
        };
        let count = Array::count_elements(&dimensions)?;
        let targets = offsets(&dimensions, region);
        if source.len() < targets.len() {
            bail!(ARRAY_SUBSCRIPT_ERROR, "source array too small");
        }
        let padding = self
            .dimensions
            .first()
            .map_or(0, |own| own.lower.abs_diff(dimensions[0].lower) as usize);
        let mut elements = Vec::with_capacity(count);
        elements.resize(padding, Value::Null);
        elements.extend_from_slice(&self.elements);
        elements.resize(count, Value::Null);
        for (offset, value) in targets.into_iter().zip(source) {
            elements[offset] = value.clone();
        }
        Array::new(self.element_type, dimensions, elements)
    }
}

/// The row-major positions of the elements of `region`, which is empty or lies within `dimensions`.
fn offsets(dimensions: &[Dimension], region: &[Dimension]) -> Vec<usize> {
    let mut offsets = vec![0; usize::from(!dimensions.is_empty())];
    for (own, wanted) in dimensions.iter().zip(region) {
        let skipped = wanted.lower.abs_diff(own.lower) as usize;
        let along =
            |outer: usize| (0..wanted.len).map(move |index| outer * own.len + skipped + index);
        offsets = offsets.into_iter().flat_map(along).collect();
    }
    offsets
}

fn wrong_subscript_count() -> Error {
    error!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts")
}
