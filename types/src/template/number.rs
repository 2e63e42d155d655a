//! Templates for numbers, such as `FM9,990.00`.

use super::{Piece, ordinal_suffix, pieces, roman, roman_value, strip_keyword};
use crate::{Error, Numeric, Result, Type, Value, bail, string};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Key {
    Nine,
    Zero,
    Point,
    Comma,
    Currency,
    /// `S`, which stays next to the digits.
    AnchoredSign,
    Minus,
    Plus,
    Sign,
    Brackets,
    Roman {
        capitals: bool,
    },
    Ordinal {
        capitals: bool,
    },
    Shift,
    Scientific,
    FillMode,
    Ignored,
}

fn key(text: &str) -> Option<(Key, &str)> {
    let capitals = text.starts_with(|first: char| first.is_ascii_uppercase());
    let keys = [
        ("9", Key::Nine),
        ("0", Key::Zero),
        (".", Key::Point),
        ("D", Key::Point),
        (",", Key::Comma),
        ("G", Key::Comma),
        ("L", Key::Currency),
        ("MI", Key::Minus),
        ("PL", Key::Plus),
        ("PR", Key::Brackets),
        ("SG", Key::Sign),
        ("SP", Key::Ignored),
        ("S", Key::AnchoredSign),
        ("RN", Key::Roman { capitals }),
        ("TH", Key::Ordinal { capitals }),
        ("V", Key::Shift),
        ("EEEE", Key::Scientific),
        ("FM", Key::FillMode),
        ("B", Key::Ignored),
        ("C", Key::Ignored),
    ];
    keys.into_iter()
        .find_map(|(keyword, key)| Some((key, strip_keyword(text, keyword)?)))
}

#[derive(Default)]
pub(crate) struct Template {
    pieces: Vec<Piece<Key>>,
    /// The keys that occur, each once.
    used: Vec<Key>,
    whole_digits: usize,
    fraction_digits: usize,
    /// The digits after `V`, which are counted among the whole ones.
    shift: usize,
    /// The position from which leading zeros are shown.
    first_zero: Option<usize>,
    /// How many digit positions there are up to the last `0`.
    through_last_zero: usize,
    /// How many whole digits stand before `S`, if it is before the point.
    digits_before_sign: Option<usize>,
}

impl Template {
    pub fn new(text: &str) -> Result<Template> {
        let mut template = Template::default();
        for piece in pieces(text, key)? {
            if let Piece::Key(key) = piece {
                template.add(key).map_err(Error::syntax)?;
            }
            template.pieces.push(piece);
        }
        Ok(template)
    }

    fn has(&self, key: Key) -> bool {
        self.used.contains(&key)
    }

    fn has_explicit_sign(&self) -> bool {
        self.has(Key::Minus) || self.has(Key::Plus) || self.has(Key::Sign)
    }

    fn is_roman(&self) -> bool {
        self.used.iter().any(|key| matches!(key, Key::Roman { .. }))
    }

    fn add(&mut self, key: Key) -> Result<(), &'static str> {
        let has_sign = self.has_explicit_sign() || self.has(Key::AnchoredSign);
        match key {
            _ if self.has(Key::Scientific) => return Err("\"EEEE\" must be the last pattern used"),
            Key::Nine | Key::Zero if self.has(Key::Brackets) => {
                return Err("digits must be ahead of \"PR\"");
            }
            Key::Nine | Key::Zero => {
                if key == Key::Zero {
                    self.first_zero = self
                        .first_zero
                        .or((!self.has(Key::Point)).then_some(self.whole_digits));
                    self.through_last_zero = self.whole_digits + self.fraction_digits + 1;
                }
                self.shift += usize::from(key == Key::Nine && self.has(Key::Shift));
                *if self.has(Key::Point) {
                    &mut self.fraction_digits
                } else {
                    &mut self.whole_digits
                } += 1;
            }
            Key::Point if self.has(Key::Point) => return Err("multiple decimal points"),
            Key::Point if self.has(Key::Shift) => {
                return Err("cannot use \"V\" and decimal point together");
            }
            Key::Shift if self.has(Key::Point) => {
                return Err("cannot use \"V\" and decimal point together");
            }
            Key::AnchoredSign if has_sign || self.has(Key::Brackets) => {
                return Err("cannot use \"S\" with another sign");
            }
            Key::AnchoredSign => {
                self.digits_before_sign = (!self.has(Key::Point)).then_some(self.whole_digits)
            }
            Key::Minus | Key::Plus | Key::Sign if self.has(Key::AnchoredSign) => {
                return Err("cannot use \"S\" with another sign");
            }
            Key::Brackets if has_sign => return Err("cannot use \"PR\" with another sign"),
            Key::Scientific
                if has_sign
                    || self.is_roman()
                    || [Key::Brackets, Key::Shift, Key::FillMode]
                        .iter()
                        .any(|&key| self.has(key)) =>
            {
                return Err("\"EEEE\" is incompatible with other formats");
            }
            _ => {}
        }
        if !self.has(key) {
            self.used.push(key);
        }
        Ok(())
    }

    /// `number` is an integer, a float or a numeric.
    pub fn format(&self, number: &Value, currency: char) -> Result<String> {
        if self.has(Key::Scientific) {
            return self.scientific(number);
        }
        let text = self.fixed_point(number)?;
        let (negative, digits) = text
            .strip_prefix('-')
            .map_or((false, &*text), |digits| (true, digits));
        let whole_length = digits.find('.').unwrap_or(digits.len());
        let places = number.as_f64().map_or(self.fraction_digits, |float| {
            self.sure_places(number, float)
        });
        let overflowed = format!("{}.{}", "#".repeat(self.whole_digits), "#".repeat(places));
        let fits = whole_length <= self.whole_digits || self.is_roman();
        let padding = self.whole_digits.saturating_sub(whole_length);
        Ok(Writer::new(
            self,
            if fits { digits } else { &overflowed },
            negative,
            padding,
        )
        .run(currency))
    }

    /// A float shows no more digits than it is sure of.
    fn sure_places(&self, number: &Value, float: f64) -> usize {
        let sure_digits = if matches!(number, Value::Float4(_)) {
            f32::DIGITS
        } else {
            f64::DIGITS
        } as usize;
        let whole_digits = format!("{:.0}", self.shifted(float).abs())
            .replace("inf", "Infinity")
            .len();
        self.fraction_digits
            .min(sure_digits.saturating_sub(whole_digits))
    }

    fn shifted(&self, float: f64) -> f64 {
        float * 10f64.powi(self.shift as i32)
    }

    /// The number, shifted and rounded as the template says.
    fn fixed_point(&self, number: &Value) -> Result<String> {
        let places = if self.is_roman() {
            0
        } else {
            self.fraction_digits
        };
        if let Some(float) = number.as_f64() {
            let shifted = self.shifted(float);
            let places = places.min(self.sure_places(number, float));
            return Ok(format!("{shifted:.places$}").replace("inf", "Infinity"));
        }
        Ok(exact(number)?
            .times(&format!("1e{}", self.shift).parse()?)?
            .round(places as i32)?
            .to_string())
    }

    fn scientific(&self, number: &Value) -> Result<String> {
        let places = self.fraction_digits.min(1000);
        let (mantissa, exponent) = match number.as_f64() {
            Some(float) => {
                let text = format!("{float:.places$e}");
                text.split_once('e')
                    .map(|(mantissa, exponent)| {
                        (mantissa.to_owned(), exponent.parse().unwrap_or(0))
                    })
                    .unzip()
            }
            None => match exact(number)?.to_decimal() {
                Some(mut decimal) => {
                    let exponent = if decimal.is_zero() {
                        0
                    } else {
                        decimal.exponent()
                    };
                    decimal.scale += exponent;
                    (
                        Some(Numeric::from_decimal(decimal.round(places as i32))?.to_string()),
                        Some(exponent),
                    )
                }
                None => (None, None),
            },
        };
        Ok(match mantissa.zip(exponent) {
            Some((mantissa, exponent)) => {
                format!(
                    "{}{mantissa}e{exponent:+03}",
                    if mantissa.starts_with('-') { "" } else { " " }
                )
            }
            None => format!(
                " {}.{}",
                "#".repeat(self.whole_digits),
                "#".repeat(places + 4)
            ),
        })
    }

    /// What follows the numeral is ignored.
    fn parse_roman(&self, text: &str) -> Result<Numeric> {
        if !self
            .used
            .iter()
            .all(|key| matches!(key, Key::Roman { .. } | Key::FillMode))
        {
            return Err(Error::unsupported("\"RN\" beside other patterns for input"));
        }
        let is_digit = |letter: char| "IVXLCDM".contains(letter.to_ascii_uppercase());
        let numeral = string::split_while(text.trim_start_matches(string::is_space), is_digit).0;
        match roman_value(numeral) {
            Some(number) => Ok(number.into()),
            None => bail!(INVALID_TEXT_REPRESENTATION, "invalid Roman numeral"),
        }
    }

    /// `to_number`. Each piece of the template passes over about one character, and what is not a digit is dropped.
    pub fn parse(&self, text: &str) -> Result<Numeric> {
        if self.has(Key::Scientific) {
            bail!(FEATURE_NOT_SUPPORTED, "\"EEEE\" is not supported for input");
        }
        if self.is_roman() {
            return self.parse_roman(text);
        }
        let mut reader = Reader {
            template: self,
            rest: text,
            sign: None,
            digits: String::new(),
        };
        for piece in &self.pieces {
            match piece {
                Piece::Key(key) => reader.key(*key),
                Piece::Literal { .. } => {
                    reader.take_if(|_| true);
                }
            }
        }
        let number: Numeric = format!("{}{}", reader.sign.unwrap_or(' '), reader.digits).parse()?;
        let number = number.fit(
            (self.whole_digits + self.fraction_digits) as i32,
            number.scale().unwrap_or(0),
        )?;
        if self.has(Key::Shift) {
            let exponent = Numeric::from(-(self.shift as i64));
            number.times(&Numeric::from(10).power(&exponent, crate::PostgresVersion::V15)?)
        } else {
            Ok(number)
        }
    }
}

fn exact(number: &Value) -> Result<Numeric> {
    match (number, number.as_i64()) {
        (Value::Numeric(number), _) => Ok(number.clone()),
        (_, integer) => integer
            .map(Numeric::from)
            .ok_or_else(|| Error::internal(format!("{number:?} is not a {}", Type::NUMERIC))),
    }
}

/// Lays a number's characters into the template's digit positions, of which the point is one.
struct Writer<'a> {
    template: &'a Template,
    number: &'a str,
    negative: bool,
    /// How many leading positions the number leaves empty.
    padding: usize,
    fill_mode: bool,
    /// In fill mode, the last character of `number` that is shown under a `9`.
    last_shown: Option<usize>,
    /// What is yet to be written before the first digit.
    leading_sign: &'static str,
    trailing_sign: &'static str,
    position: usize,
    follows_digit: bool,
    out: String,
}

impl<'a> Writer<'a> {
    fn new(template: &'a Template, number: &'a str, negative: bool, padding: usize) -> Writer<'a> {
        let fill_mode = template.has(Key::FillMode);
        let sign = if negative { "-" } else { "+" };
        let blank = if fill_mode { "" } else { " " };
        let (leading_sign, trailing_sign) = match template.digits_before_sign {
            Some(before) if before < template.whole_digits => (sign, ""),
            _ if template.has(Key::AnchoredSign) => ("", sign),
            _ if template.has(Key::Minus) || template.has(Key::Sign) => ("", ""),
            _ if template.has(Key::Brackets) => {
                if negative {
                    ("<", ">")
                } else {
                    (blank, blank)
                }
            }
            _ => (if negative { "-" } else { blank }, ""),
        };
        let last_shown =
            (fill_mode && template.has(Key::Point) && number.contains('.')).then(|| {
                let last_zero = template
                    .through_last_zero
                    .saturating_sub(padding)
                    .min(number.len() - 1);
                last_zero.max(number.trim_end_matches('0').len() - 1)
            });
        let out = String::new();
        Writer {
            template,
            number,
            negative,
            padding,
            fill_mode,
            last_shown,
            leading_sign,
            trailing_sign,
            position: 0,
            follows_digit: false,
            out,
        }
    }

    fn run(mut self, currency: char) -> String {
        let blank = if self.fill_mode { "" } else { " " };
        for piece in &self.template.pieces {
            let key = match *piece {
                Piece::Key(key) => key,
                Piece::Literal { character, .. } => {
                    self.out.push(character);
                    continue;
                }
            };
            match key {
                Key::Nine | Key::Zero | Key::Point if self.template.is_roman() => {}
                Key::Nine | Key::Zero | Key::Point if !self.digit(key) => break,
                Key::Comma => self
                    .out
                    .push_str(if self.follows_digit { "," } else { blank }),
                Key::Currency => self.out.push(currency),
                Key::Minus => self.out.push_str(if self.negative { "-" } else { blank }),
                Key::Plus => self.out.push_str(if self.negative { blank } else { "+" }),
                Key::Sign => self.out.push(if self.negative { '-' } else { '+' }),
                Key::Roman { capitals } => {
                    let number = self
                        .number
                        .parse()
                        .ok()
                        .filter(|number| !self.negative && (1..4000).contains(number));
                    let numeral = number.map_or("#".repeat(15), roman);
                    let numeral = if capitals {
                        numeral
                    } else {
                        numeral.to_ascii_lowercase()
                    };
                    self.out += &format!(
                        "{numeral:>width$}",
                        width = if self.fill_mode { 0 } else { 15 }
                    );
                }
                Key::Ordinal { capitals } if self.is_ordinal() => {
                    self.out += &ordinal_suffix(self.number, capitals)
                }
                _ => {}
            }
        }
        self.out
    }

    fn is_ordinal(&self) -> bool {
        !(self.template.is_roman()
            || self.template.has(Key::Point)
            || self.negative
            || self.number.starts_with('#'))
    }

    /// Fills one position. Returns false if the number has run out, which ends the output.
    fn digit(&mut self, key: Key) -> bool {
        let template = self.template;
        let index = self.position.checked_sub(self.padding);
        let is_zero_filled = template
            .first_zero
            .is_some_and(|first| first <= self.position);
        let ends_at_point = self
            .last_shown
            .is_some_and(|last| self.number.as_bytes()[last] == b'.');
        // The 0 of 0.5 is not shown, unless nothing else would be.
        let is_lone_zero = template.first_zero.is_none()
            && index.unwrap_or(0) == 0
            && self.number.starts_with("0.");
        if (index.is_some() || is_zero_filled) && (!is_lone_zero || ends_at_point) {
            self.out.push_str(std::mem::take(&mut self.leading_sign));
        }
        let blank = (!self.fill_mode).then_some(' ');
        let shown = match index.map(|index| (index, self.number.as_bytes().get(index))) {
            None => {
                if is_zero_filled {
                    Some('0')
                } else {
                    blank
                }
            }
            Some((index, _))
                if key != Key::Zero && self.last_shown.is_some_and(|last| index > last) =>
            {
                None
            }
            Some(_) if is_lone_zero => blank.or(ends_at_point.then_some('0')),
            Some((_, Some(&character))) => Some(character.into()),
            Some((_, None)) => return false,
        };
        self.out.extend(shown);
        self.follows_digit =
            !is_lone_zero && shown.is_some_and(|shown| shown != ' ' && shown != '.');
        self.position += 1;
        let fraction_length = self
            .number
            .split_once('.')
            .map_or(0, |(_, fraction)| fraction.len())
            .min(template.fraction_digits);
        if self.position
            == template.whole_digits + usize::from(template.has(Key::Point)) + fraction_length
        {
            self.out.push_str(self.trailing_sign);
        }
        true
    }
}

struct Reader<'a> {
    template: &'a Template,
    rest: &'a str,
    sign: Option<char>,
    digits: String,
}

impl Reader<'_> {
    fn take_if(&mut self, accept: impl Fn(char) -> bool) -> Option<char> {
        let next = self.rest.chars().next().filter(|&next| accept(next))?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn skip_decoration(&mut self) {
        self.take_if(|next| !"0123456789.,+-".contains(next));
    }

    fn key(&mut self, key: Key) {
        let signs = match key {
            Key::Nine | Key::Zero | Key::Point => return self.digit(key),
            Key::Comma => return self.rest = self.rest.strip_prefix(',').unwrap_or(self.rest),
            Key::Currency => return self.skip_decoration(),
            Key::Ordinal { .. } if !self.template.has(Key::Point) => {
                // The two letters of the suffix.
                self.skip_decoration();
                self.skip_decoration();
                return;
            }
            Key::Minus => "-",
            Key::Plus => "+",
            Key::Sign => "+-",
            _ => return,
        };
        match self.take_if(|next| signs.contains(next)) {
            Some(sign) => self.sign = Some(sign),
            None => self.skip_decoration(),
        }
    }

    fn digit(&mut self, key: Key) {
        let template = self.template;
        let is_sign = |next| next == '-' || next == '+';
        self.take_if(|next| next == ' ');
        if self.sign.is_none() && key != Key::Point && matches!(&*self.digits, "" | ".") {
            self.sign = self.take_if(is_sign).or_else(|| {
                self.take_if(|next| next == '<' && template.has(Key::Brackets))
                    .map(|_| '-')
            });
        }
        let places = self
            .digits
            .split_once('.')
            .map(|(_, fraction)| fraction.len());
        let Some(next) = self.take_if(|_| true) else {
            return;
        };
        let is_read = match next {
            '0'..='9' if places == Some(template.fraction_digits) => return,
            '0'..='9' => true,
            _ => next == '.' && places.is_none() && template.has(Key::Point),
        };
        self.digits.extend(is_read.then_some(next));
        if self.sign.is_none() && !matches!(&*self.digits, "" | ".") {
            self.sign = if is_read && template.has(Key::AnchoredSign) {
                self.take_if(is_sign)
            } else {
                Some(next).filter(|&next| is_sign(next) && template.has_explicit_sign())
            };
        }
    }
}
