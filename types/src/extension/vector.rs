//! pgvector's `vector`: 1 to 16,000 finite floats of single precision.
//!
//! Its index methods are only recorded, so a search for the nearest rows reads them all and is exact.

use std::fmt::{self, Write};

use super::{Comparisons, DataType, Extension, OperatorClass, Setting};
use crate::io::float;
use crate::{
    Accumulator, Array, Builtin, Call, Env, Error, Result, Type, Value, bail, builtins, cast,
    error, string,
};

pub(super) const EXTENSION: Extension = Extension {
    types: &[
        DataType::new(Type::VECTOR, Comparisons::All, |text, _| parse(text)),
        DataType::new(Type::HALFVEC, Comparisons::None, |_, _| {
            Err(Error::unsupported("type halfvec"))
        }),
        DataType::new(Type::SPARSEVEC, Comparisons::None, |_, _| {
            Err(Error::unsupported("type sparsevec"))
        }),
    ],
    functions: &[FUNCTIONS, AGGREGATES],
    missing_functions: &[
        "l2_norm",
        "vector_accum",
        "vector_avg",
        "vector_combine",
        "vector_spherical_distance",
    ],
    settings: &[
        Setting::new("hnsw.ef_search", "40", 1.0..=1000.0),
        Setting::new("ivfflat.probes", "1", 1.0..=32768.0),
    ],
    index_methods: &["hnsw", "ivfflat"],
    operator_classes: &[
        OperatorClass::default("btree", "vector_ops", Type::VECTOR),
        OperatorClass::default("ivfflat", "vector_l2_ops", Type::VECTOR),
        OperatorClass::optional("ivfflat", "vector_ip_ops", Type::VECTOR),
        OperatorClass::optional("ivfflat", "vector_cosine_ops", Type::VECTOR),
        OperatorClass::optional("ivfflat", "bit_hamming_ops", Type::BIT),
        OperatorClass::optional("hnsw", "vector_l2_ops", Type::VECTOR),
        OperatorClass::optional("hnsw", "vector_ip_ops", Type::VECTOR),
        OperatorClass::optional("hnsw", "vector_cosine_ops", Type::VECTOR),
        OperatorClass::optional("hnsw", "vector_l1_ops", Type::VECTOR),
        OperatorClass::optional("hnsw", "bit_hamming_ops", Type::BIT),
        OperatorClass::optional("hnsw", "bit_jaccard_ops", Type::BIT),
    ],
    ..Extension::new(
        "vector",
        "0.8.1",
        "vector data type and ivfflat and hnsw access methods",
    )
};

const DIMENSIONS_MAX: usize = 16_000;

/// The one way to make a vector, which checks what all of them are.
pub(crate) fn new(elements: Vec<f32>) -> Result<Value> {
    if elements.is_empty() {
        bail!(DATA_EXCEPTION, "vector must have at least 1 dimension");
    }
    if elements.len() > DIMENSIONS_MAX {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "vector cannot have more than {DIMENSIONS_MAX} dimensions"
        );
    }
    match elements.iter().find(|element| !element.is_finite()) {
        Some(element) if element.is_nan() => bail!(DATA_EXCEPTION, "NaN not allowed in vector"),
        Some(_) => bail!(DATA_EXCEPTION, "infinite value not allowed in vector"),
        None => Ok(Value::Vector(elements.into())),
    }
}

fn parse(text: &str) -> Result<Value> {
    let invalid = || Error::invalid_input(Type::VECTOR, text);
    let inside = string::trim(text)
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let inside = string::trim(inside.ok_or_else(invalid)?);
    let mut elements = Vec::new();
    if !inside.is_empty() {
        for number in inside.split(',').map(string::trim).take(DIMENSIONS_MAX + 1) {
            let element: f32 = number.parse().map_err(|_| invalid())?;
            if element.is_infinite() && number.contains(|next: char| next.is_ascii_digit()) {
                bail!(
                    NUMERIC_VALUE_OUT_OF_RANGE,
                    "\"{number}\" is out of range for type vector"
                );
            }
            elements.push(element);
        }
    }
    new(elements)
}

pub(crate) fn write(elements: &[f32], out: &mut dyn Write) -> fmt::Result {
    for (index, &element) in elements.iter().enumerate() {
        out.write_char(if index == 0 { '[' } else { ',' })?;
        float::write(element, 1, out)?;
    }
    out.write_char(']')
}

/// The modifier of `vector(dimensions)`.
pub(crate) fn typmod(dimensions: i32) -> Result<i32> {
    if dimensions < 1 {
        bail!(
            INVALID_PARAMETER_VALUE,
            "dimensions for type vector must be at least 1"
        );
    }
    if dimensions as usize > DIMENSIONS_MAX {
        bail!(
            INVALID_PARAMETER_VALUE,
            "dimensions for type vector cannot exceed {DIMENSIONS_MAX}"
        );
    }
    Ok(dimensions)
}

/// The cast from an array of numbers.
pub(crate) fn from_array(value: &Value, env: &dyn Env) -> Result<Value> {
    let array = value.as_array().ok_or_else(|| cast::unexpected(value))?;
    if array.dimensions().len() > 1 {
        bail!(DATA_EXCEPTION, "array must be 1-D");
    }
    let narrow = |element: &Value| match element {
        Value::Null => Err(error!(
            NULL_VALUE_NOT_ALLOWED,
            "array must not contain nulls"
        )),
        Value::Float4(number) => Ok(*number),
        Value::Float8(number) => Ok(*number as f32),
        other => Ok(cast::to_float4(other, env)?.as_f64().unwrap_or_default() as f32),
    };
    new(array.elements().iter().map(narrow).collect::<Result<_>>()?)
}

pub(crate) fn to_array(value: &Value, _: &dyn Env) -> Result<Value> {
    let Value::Vector(elements) = value else {
        return Err(cast::unexpected(value));
    };
    Array::list(
        Type::FLOAT4,
        elements.iter().copied().map(Value::Float4).collect(),
    )
    .map(Value::from)
}

fn pairs(left: &[f32], right: &[f32]) -> Result<impl Iterator<Item = (f32, f32)>> {
    if left.len() != right.len() {
        bail!(
            DATA_EXCEPTION,
            "different vector dimensions {} and {}",
            left.len(),
            right.len()
        );
    }
    Ok(left.iter().copied().zip(right.iter().copied()))
}

/// The sum is of single precision, as pgvector's is.
fn sum_of(left: &[f32], right: &[f32], term: impl Fn(f32, f32) -> f32) -> Result<f64> {
    Ok(pairs(left, right)?
        .fold(0.0, |sum, (x, y)| sum + term(x, y))
        .into())
}

fn inner_product(left: &[f32], right: &[f32]) -> Result<f64> {
    sum_of(left, right, |x, y| x * y)
}

fn squared_distance(left: &[f32], right: &[f32]) -> Result<f64> {
    sum_of(left, right, |x, y| (x - y) * (x - y))
}

fn norm(vector: &[f32]) -> f64 {
    vector
        .iter()
        .map(|&element| f64::from(element).powi(2))
        .sum::<f64>()
        .sqrt()
}

fn elementwise(
    left: &[f32],
    right: &[f32],
    operation: impl Fn(f32, f32) -> f32,
) -> Result<Vec<f32>> {
    let elements: Vec<f32> = pairs(left, right)?.map(|(x, y)| operation(x, y)).collect();
    if elements.iter().any(|element| element.is_infinite()) {
        bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow");
    }
    Ok(elements)
}

/// At how many positions the two bits pass `test`.
fn count_bits(left: &str, right: &str, test: fn(bool, bool) -> bool) -> Result<f64> {
    if left.len() != right.len() {
        bail!(
            DATA_EXCEPTION,
            "different bit lengths {} and {}",
            left.len(),
            right.len()
        );
    }
    let digits = left.bytes().zip(right.bytes());
    Ok(digits.filter(|&(x, y)| test(x == b'1', y == b'1')).count() as f64)
}

builtins! {
    const FUNCTIONS(call);

    immutable fn "<->" | l2_distance(left: vector, right: vector) -> float8 { squared_distance(left, right)?.sqrt() }
    immutable fn vector_l2_squared_distance(left: vector, right: vector) -> float8 { squared_distance(left, right) }
    immutable fn "<+>" | l1_distance(left: vector, right: vector) -> float8 { sum_of(left, right, |x, y| (x - y).abs()) }
    immutable fn inner_product(left: vector, right: vector) -> float8 { inner_product(left, right) }
    immutable fn "<#>" | vector_negative_inner_product(left: vector, right: vector) -> float8 { -inner_product(left, right)? }
    immutable fn "<=>" | cosine_distance(left: vector, right: vector) -> float8 {
        let lengths = (inner_product(left, left)? * inner_product(right, right)?).sqrt();
        1.0 - (inner_product(left, right)? / lengths).clamp(-1.0, 1.0)
    }
    immutable fn "<~>" | hamming_distance(left: bit, right: bit) -> float8 { count_bits(left, right, |x, y| x != y) }
    immutable fn "<%>" | jaccard_distance(left: bit, right: bit) -> float8 {
        1.0 - count_bits(left, right, |x, y| x && y)? / count_bits(left, right, |x, y| x || y)?.max(1.0)
    }

    immutable fn "+" | vector_add(left: vector, right: vector) -> vector { new(elementwise(left, right, |x, y| x + y)?) }
    immutable fn "-" | vector_sub(left: vector, right: vector) -> vector { new(elementwise(left, right, |x, y| x - y)?) }
    immutable fn "*" | vector_mul(left: vector, right: vector) -> vector {
        if pairs(left, right)?.any(|(x, y)| x * y == 0.0 && x != 0.0 && y != 0.0) {
            bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: underflow");
        }
        new(elementwise(left, right, |x, y| x * y)?)
    }
    immutable fn "||" | vector_concat(left: vector, right: vector) -> vector { new([left, right].concat()) }

    immutable fn vector_dims(vector: vector) -> int4 { vector.len() as i32 }
    immutable fn vector_norm(vector: vector) -> float8 { norm(vector) }
    immutable fn l2_normalize(vector: vector) -> vector {
        let norm = norm(vector);
        new(vector.iter().map(|&element| if norm > 0.0 { (f64::from(element) / norm) as f32 } else { 0.0 }).collect())
    }
    immutable fn binary_quantize(vector: vector) -> bit {
        vector.iter().map(|&element| if element > 0.0 { '1' } else { '0' }).collect::<String>()
    }
    immutable fn subvector(vector: vector, start: int4, count: int4) -> vector {
        let wanted = i64::from(start)..i64::from(start) + i64::from(count);
        new((1..).zip(vector).filter(|(position, _)| wanted.contains(position)).map(|(_, &element)| element).collect())
    }
}

const AGGREGATES: &[Builtin] = &[
    Builtin::aggregate::<Sum>("sum", &[Type::VECTOR], Type::VECTOR),
    Builtin::aggregate::<Average>("avg", &[Type::VECTOR], Type::VECTOR),
];

fn argument<'a>(call: &Call<'a>) -> Result<&'a [f32]> {
    match &call.args[0] {
        Value::Vector(elements) => Ok(elements),
        other => Err(cast::unexpected(other)),
    }
}

#[derive(Default)]
struct Sum(Option<Vec<f32>>);

impl Accumulator for Sum {
    fn add(&mut self, call: &Call) -> Result<()> {
        let vector = argument(call)?;
        self.0 = Some(match &self.0 {
            Some(sum) => elementwise(sum, vector, |x, y| x + y)?,
            None => vector.to_vec(),
        });
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        self.0.clone().map_or(Ok(Value::Null), new)
    }

    fn heap_size(&self) -> usize {
        self.0.as_deref().map_or(0, size_of_val)
    }
}

#[derive(Default)]
struct Average {
    sums: Vec<f64>,
    count: u64,
}

impl Accumulator for Average {
    fn add(&mut self, call: &Call) -> Result<()> {
        let vector = argument(call)?;
        if self.count == 0 {
            self.sums = vector.iter().copied().map(f64::from).collect();
        } else if vector.len() == self.sums.len() {
            for (sum, &element) in self.sums.iter_mut().zip(vector) {
                *sum += f64::from(element);
            }
        } else {
            bail!(
                DATA_EXCEPTION,
                "expected {} dimensions, not {}",
                self.sums.len(),
                vector.len()
            );
        }
        self.count += 1;
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        match self.count {
            0 => Ok(Value::Null),
            count => new(self
                .sums
                .iter()
                .map(|sum| (sum / count as f64) as f32)
                .collect()),
        }
    }

    fn heap_size(&self) -> usize {
        size_of_val(&self.sums[..])
    }
}
