//! Type modifiers, such as the 10 of `varchar(10)`, packed into an `i32` exactly as PostgreSQL packs them, since
//! clients decode the number themselves. -1 means none.

use crate::datetime::{out_of_range, round_micros};
use crate::{
    Error, Result, Text, Time, TimeTz, Timestamp, Type, TypeInfo, TypeKind, Value, bail, error,
};

/// Lengths and precisions are stored with this added.
const HEADER: i32 = 4;
const LENGTH_MAX: i32 = 10 << 20;
const TIME_PRECISION_MAX: i32 = 6;
/// The low half of an interval's modifier when it has no precision.
const ANY_PRECISION: i32 = 0xFFFF;

/// The fields that an interval type keeps, as in `INTERVAL DAY TO SECOND`: a set of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IntervalFields(pub i32);

impl IntervalFields {
    pub const MONTH: IntervalFields = IntervalFields(1 << 1);
    pub const YEAR: IntervalFields = IntervalFields(1 << 2);
    pub const DAY: IntervalFields = IntervalFields(1 << 3);
    pub const HOUR: IntervalFields = IntervalFields(1 << 10);
    pub const MINUTE: IntervalFields = IntervalFields(1 << 11);
    pub const SECOND: IntervalFields = IntervalFields(1 << 12);
    pub const ALL: IntervalFields = IntervalFields(0x7FFF);

    const NAMED: [(IntervalFields, &str); 6] = [
        (IntervalFields::YEAR, "year"),
        (IntervalFields::MONTH, "month"),
        (IntervalFields::DAY, "day"),
        (IntervalFields::HOUR, "hour"),
        (IntervalFields::MINUTE, "minute"),
        (IntervalFields::SECOND, "second"),
    ];

    pub(crate) fn of(typmod: i32) -> IntervalFields {
        if typmod < 0 {
            IntervalFields::ALL
        } else {
            IntervalFields(typmod >> 16)
        }
    }

    fn members(self) -> impl DoubleEndedIterator<Item = (IntervalFields, &'static str)> {
        IntervalFields::NAMED
            .into_iter()
            .filter(move |(field, _)| self.0 & field.0 != 0)
    }

    /// The finest field.
    pub(crate) fn last(self) -> IntervalFields {
        self.members()
            .next_back()
            .map_or(IntervalFields::SECOND, |(field, _)| field)
    }
}

/// Packs the numbers in a type name's parentheses. An interval's are its [`IntervalFields`] and then its precision.
pub fn from_modifiers(ty: Type, modifiers: &[i32]) -> Result<i32> {
    let ty = element_or_self(ty);
    let invalid = |message: String| Err(error!(INVALID_PARAMETER_VALUE, "{message}"));
    match (ty, modifiers) {
        (_, []) | (Type::INTERVAL, [0x7FFF]) => Ok(-1),
        (Type::VARCHAR | Type::BPCHAR | Type::BIT | Type::VARBIT, &[length]) => {
            let (name, most, header) = match ty {
                Type::VARCHAR => ("varchar", LENGTH_MAX, HEADER),
                Type::BPCHAR => ("char", LENGTH_MAX, HEADER),
                Type::BIT => ("bit", LENGTH_MAX * 8, 0),
                _ => ("varbit", LENGTH_MAX * 8, 0),
            };
            match length {
                ..1 => invalid(format!("length for type {name} must be at least 1")),
                _ if length > most => {
                    invalid(format!("length for type {name} cannot exceed {most}"))
                }
                _ => Ok(length + header),
            }
        }
        (Type::VECTOR, &[dimensions]) => crate::extension::vector::typmod(dimensions),
        (Type::NUMERIC, &[precision]) => from_modifiers(ty, &[precision, 0]),
        (Type::NUMERIC, &[precision @ 1..=1000, scale @ -1000..=1000]) => {
            Ok((precision << 16 | scale & 0x7FF) + HEADER)
        }
        (Type::NUMERIC, &[1..=1000, scale]) => invalid(format!(
            "NUMERIC scale {scale} must be between -1000 and 1000"
        )),
        (Type::NUMERIC, &[precision, _]) => invalid(format!(
            "NUMERIC precision {precision} must be between 1 and 1000"
        )),
        (
            Type::TIME | Type::TIMETZ | Type::TIMESTAMP | Type::TIMESTAMPTZ,
            &[precision @ 0..=i32::MAX],
        ) => Ok(precision.min(TIME_PRECISION_MAX)),
        (Type::INTERVAL, &[fields @ 2..=0x7FFF]) => Ok(fields << 16 | ANY_PRECISION),
        (Type::INTERVAL, &[fields @ 2..=0x7FFF, precision @ 0..=i32::MAX]) => {
            Ok(fields << 16 | precision.min(TIME_PRECISION_MAX))
        }
        _ if is_allowed(ty) => invalid(format!("invalid type modifier for type {ty}")),
        _ => Err(Error::syntax(format!(
            "type modifier is not allowed for type \"{ty}\""
        ))),
    }
}

/// Whether `ty`, or its element type, takes a modifier.
pub fn is_allowed(ty: Type) -> bool {
    let ty = element_or_self(ty);
    matches!(
        ty,
        Type::VARCHAR | Type::BPCHAR | Type::BIT | Type::VARBIT | Type::NUMERIC | Type::INTERVAL
    ) || matches!(
        ty,
        Type::TIME | Type::TIMETZ | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::VECTOR
    )
}

fn element_or_self(ty: Type) -> Type {
    match ty.builtin() {
        Some(&TypeInfo {
            kind: TypeKind::Array(element),
            ..
        }) => element,
        _ => ty,
    }
}

/// The precision and scale in a `numeric` modifier.
pub fn numeric_precision_and_scale(typmod: i32) -> Option<(i32, i32)> {
    (typmod >= HEADER).then(|| ((typmod - HEADER) >> 16, (typmod - HEADER) << 21 >> 21))
}

/// The modifier as it follows a type's name, such as `(10,2)`.
pub fn display(ty: Type, typmod: i32) -> String {
    match ty {
        _ if typmod < 0 => String::new(),
        Type::VARCHAR | Type::BPCHAR if typmod > HEADER => format!("({})", typmod - HEADER),
        Type::VARCHAR | Type::BPCHAR => String::new(),
        Type::NUMERIC => match numeric_precision_and_scale(typmod) {
            Some((precision, scale)) => format!("({precision},{scale})"),
            None => String::new(),
        },
        Type::INTERVAL => {
            let fields = IntervalFields::of(typmod);
            let mut members = fields.members();
            let fields = match (members.next(), members.next_back()) {
                _ if fields == IntervalFields::ALL => String::new(),
                (Some((_, first)), Some((_, last))) => format!(" {first} to {last}"),
                (only, _) => only.map(|(_, name)| format!(" {name}")).unwrap_or_default(),
            };
            let precision = typmod & ANY_PRECISION;
            if precision == ANY_PRECISION {
                fields
            } else {
                format!("{fields}({precision})")
            }
        }
        _ => format!("({typmod})"),
    }
}

/// [`apply`], as an assignment does it.
pub(crate) fn assign(value: Value, ty: Type, typmod: i32) -> Result<Value> {
    let explicit = false;
    apply(value, ty, typmod, explicit)
}

/// Makes `value` fit `typmod`, element by element if it is an array. An explicit cast cuts a string that is too
/// long; an assignment refuses it, unless only spaces would be lost.
pub fn apply(value: Value, ty: Type, typmod: i32, explicit: bool) -> Result<Value> {
    if typmod < 0 {
        return Ok(value);
    }
    let round_time = |time: Time| Time(round_micros(time.0, typmod).unwrap_or(time.0));
    let round_timestamp = |timestamp: Timestamp| {
        if timestamp.is_finite() {
            round_micros(timestamp.0, typmod)
                .map(Timestamp)
                .ok_or_else(|| out_of_range("timestamp"))
        } else {
            Ok(timestamp)
        }
    };
    let length = (typmod - HEADER) as usize;
    Ok(match value {
        Value::Text(text) if typmod >= HEADER && text.len() > length => {
            Value::text(cut(&text, length, "character varying", explicit)?)
        }
        Value::Bpchar(text) if typmod >= HEADER => match length.checked_sub(text.chars().count()) {
            Some(0) => Value::Bpchar(text),
            Some(padding) => Value::Bpchar(padded(&text, padding)),
            None => Value::Bpchar(cut(&text, length, "character", explicit)?.into()),
        },
        Value::Bits(digits) => {
            Value::Bits(fit_bits(&digits, typmod as usize, ty == Type::VARBIT, explicit)?.into())
        }
        Value::Numeric(number) => match numeric_precision_and_scale(typmod) {
            Some((precision, scale)) => Value::Numeric(number.fit(precision, scale)?),
            None => Value::Numeric(number),
        },
        Value::Vector(elements) if elements.len() != typmod as usize => {
            bail!(
                DATA_EXCEPTION,
                "expected {typmod} dimensions, not {}",
                elements.len()
            )
        }
        Value::Time(time) => Value::Time(round_time(time)),
        Value::TimeTz(time) => Value::TimeTz(TimeTz {
            time: round_time(time.time),
            ..time
        }),
        Value::Timestamp(timestamp) => Value::Timestamp(round_timestamp(timestamp)?),
        Value::TimestampTz(timestamp) => Value::TimestampTz(round_timestamp(timestamp)?),
        Value::Interval(interval) => interval
            .restricted(IntervalFields::of(typmod), typmod & ANY_PRECISION)?
            .into(),
        Value::Array(array) => {
            let element_type = element_or_self(ty);
            array
                .try_map(array.element_type(), |element| {
                    apply(element.clone(), element_type, typmod, explicit)
                })?
                .into()
        }
        other => other,
    })
}

fn cut<'a>(text: &'a str, length: usize, type_name: &str, explicit: bool) -> Result<&'a str> {
    let (kept, lost) = crate::string::split_chars(text, length);
    if !explicit && lost.bytes().any(|byte| byte != b' ') {
        bail!(
            STRING_DATA_RIGHT_TRUNCATION,
            "value too long for type {type_name}({length})"
        );
    }
    Ok(kept)
}

fn padded(text: &str, padding: usize) -> Text {
    const SPACES: &str = "                                                                                                    ";
    let mut padded = Text::with_capacity(text.len() + padding);
    padded.push_str(text);
    for done in (0..padding).step_by(SPACES.len()) {
        padded.push_str(&SPACES[..SPACES.len().min(padding - done)]);
    }
    padded
}

fn fit_bits(digits: &str, length: usize, varying: bool, explicit: bool) -> Result<String> {
    if !explicit && varying && digits.len() > length {
        bail!(
            STRING_DATA_RIGHT_TRUNCATION,
            "bit string too long for type bit varying({length})"
        );
    }
    if !explicit && !varying && digits.len() != length {
        bail!(
            STRING_DATA_LENGTH_MISMATCH,
            "bit string length {} does not match type bit({length})",
            digits.len()
        );
    }
    let kept = &digits[..digits.len().min(length)];
    Ok(if varying {
        kept.to_owned()
    } else {
        kept.to_owned() + &"0".repeat(length - kept.len())
    })
}
