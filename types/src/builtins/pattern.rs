//! The operators and functions of `LIKE`, `SIMILAR TO` and regular expressions.

use std::ops::Range;
use std::rc::Rc;

use super::text::length;
use crate::collation::Collation;
use crate::pattern::regex::{Captures, Options, Regex};
use crate::pattern::{like, similar_to_regex};
use crate::string::split_chars;
use crate::{Array, Call, Env, Result, Type, Value, bail, builtins, check_size};

/// `ILIKE`, under a collation.
pub fn like_in_any_case(
    text: &str,
    pattern: &str,
    collation: &Collation,
    env: &dyn Env,
) -> Result<bool> {
    like::matches(
        collation.lower(text).as_bytes(),
        collation.lower(pattern).as_bytes(),
        true,
        env,
    )
}

fn like(text: &str, pattern: &str, ignore_case: bool, call: &Call) -> Result<bool> {
    if ignore_case {
        return like_in_any_case(text, pattern, &call.collation()?, call.env);
    }
    like::matches(text.as_bytes(), pattern.as_bytes(), true, call.env)
}

fn is_match(text: &str, pattern: &str, ignore_case: bool, call: &Call) -> Result<bool> {
    let options = Options {
        ignore_case,
        letters: call.collation()?.letters(),
        ..Options::default()
    };
    Regex::cached(pattern, options)?.is_match(text, call.env)
}

/// `character(n)` has operators of its own, which see its padding. Those of `citext` always ignore case.
macro_rules! operators {
    ($($left:ident $right:ident ignore_case = $ignore_case:literal),*) => {
        builtins! {
            pub(super) const OPERATORS(call);
            $(
                immutable fn "~~" | like(text: $left, pattern: $right) -> bool { like(text, pattern, $ignore_case, call) }
                immutable fn "!~~" | notlike(text: $left, pattern: $right) -> bool { !like(text, pattern, $ignore_case, call)? }
                immutable fn "~~*"(text: $left, pattern: $right) -> bool { like(text, pattern, true, call) }
                immutable fn "!~~*"(text: $left, pattern: $right) -> bool { !like(text, pattern, true, call)? }
                immutable fn "~"(text: $left, pattern: $right) -> bool { is_match(text, pattern, $ignore_case, call) }
                immutable fn "!~"(text: $left, pattern: $right) -> bool { !is_match(text, pattern, $ignore_case, call)? }
                immutable fn "~*"(text: $left, pattern: $right) -> bool { is_match(text, pattern, true, call) }
                immutable fn "!~*"(text: $left, pattern: $right) -> bool { !is_match(text, pattern, true, call)? }
            )*
        }
    };
}

operators! {
    text text ignore_case = false, name text ignore_case = false, bpchar text ignore_case = false,
    citext citext ignore_case = true, citext text ignore_case = true
}

/// A pattern about to be looked for in a text.
struct Finder<'a> {
    text: &'a str,
    regex: Rc<Regex>,
    is_global: bool,
    env: &'a dyn Env,
}

impl<'a> Finder<'a> {
    fn new(text: &'a str, pattern: &str, flags: &str, call: &Call<'a>) -> Result<Finder<'a>> {
        let (mut options, is_global) = Options::from_flags(flags)?;
        options.letters = call.collation()?.letters();
        Ok(Finder {
            text,
            regex: Regex::cached(pattern, options)?,
            is_global,
            env: call.env,
        })
    }

    /// For the functions that decide for themselves how many matches they want.
    fn without_global(
        text: &'a str,
        pattern: &str,
        flags: &str,
        call: &Call<'a>,
    ) -> Result<Finder<'a>> {
        if flags.contains('g') {
            bail!(
                INVALID_PARAMETER_VALUE,
                "this function does not support the \"global\" option"
            );
        }
        Finder::new(text, pattern, flags, call)
    }

    /// The matches from character `start` on, which counts from 1.
    fn matches(&self, start: i32) -> Result<impl Iterator<Item = Result<Captures>>> {
        let skipped = at_least(1, start, "start")? - 1;
        let offset = split_chars(self.text, skipped).0;
        let is_past_end = offset.chars().count() < skipped;
        Ok(self
            .regex
            .matches(self.text, offset.len(), self.env)
            .take_while(move |_| !is_past_end))
    }

    /// Where group `group` of the `number`th match is. In a pattern without groups, group 1 is the whole match.
    fn locate(&self, start: i32, number: i32, group: i32) -> Result<Option<Range<usize>>> {
        let number = at_least(1, number, "n")?;
        let group = at_least(0, group, "subexpr")?;
        let group = if group == 1 && self.regex.groups() == 0 {
            0
        } else {
            group
        };
        for (index, found) in self.matches(start)?.enumerate() {
            let captures = found?;
            if index + 1 == number {
                return Ok(captures.get(group).cloned().flatten());
            }
        }
        Ok(None)
    }

    fn substring(&self, start: i32, number: i32, group: i32) -> Result<Option<&'a str>> {
        Ok(self
            .locate(start, number, group)?
            .map(|range| &self.text[range]))
    }

    /// For each match wanted, an array of its groups, or of the match itself if there are none.
    fn group_arrays(&self) -> Result<Vec<Value>> {
        let mut bytes = 0;
        let array_of = |found: Result<Captures>| {
            let groups = found?.into_iter().skip(self.regex.groups().min(1));
            let array = Value::from(Array::list(
                Type::TEXT,
                groups
                    .map(|range| range.map(|range| &self.text[range]).into())
                    .collect(),
            )?);
            bytes += array.heap_size();
            check_size(bytes).map(|()| array)
        };
        self.matches(1)?
            .take(if self.is_global { usize::MAX } else { 1 })
            .map(array_of)
            .collect()
    }

    /// An empty match splits only between two characters that no other match has separated.
    fn split(&self) -> Result<Vec<Value>> {
        let mut fields = Vec::new();
        let mut field_start = 0;
        for found in self.matches(1)? {
            let whole = found?.swap_remove(0).unwrap_or_default();
            if whole.start < self.text.len() && whole.end > field_start {
                fields.push(self.text[field_start..whole.start].into());
                field_start = whole.end;
                check_size(size_of_val(&fields[..]))?;
            }
        }
        fields.push(self.text[field_start..].into());
        Ok(fields)
    }

    /// Replaces the `number`th match, or all for 0. Without a number, the `g` flag chooses between all and the first.
    fn replace(&self, replacement: &str, start: i32, number: Option<i32>) -> Result<String> {
        let number = at_least(0, number.unwrap_or((!self.is_global).into()), "n")?;
        let mut out = String::new();
        let mut copied = 0;
        for (index, found) in self
            .matches(start)?
            .take(if number == 0 { usize::MAX } else { number })
            .enumerate()
        {
            let captures = found?;
            if let Some(whole) = captures[0].clone().filter(|_| index + 1 >= number) {
                out.push_str(&self.text[copied..whole.start]);
                self.expand(replacement, &captures, &mut out)?;
                copied = whole.end;
            }
        }
        Ok(out + &self.text[copied..])
    }

    /// `\1` to `\9` stand for groups, `\&` for the match, and `\\` for a backslash.
    fn expand(&self, mut replacement: &str, captures: &Captures, out: &mut String) -> Result<()> {
        let group = |number: usize| {
            captures
                .get(number)
                .cloned()
                .flatten()
                .map_or("", |range| &self.text[range])
        };
        while let Some((plain, rest)) = replacement.split_once('\\') {
            let (expansion, length) = match rest.bytes().next() {
                Some(digit @ b'1'..=b'9') => (group((digit - b'0').into()), 1),
                Some(b'&') => (group(0), 1),
                next => ("\\", usize::from(next == Some(b'\\'))),
            };
            out.extend([plain, expansion]);
            check_size(out.len())?;
            replacement = &rest[length..];
        }
        out.push_str(replacement);
        check_size(out.len())
    }
}

fn at_least(least: i32, value: i32, parameter: &str) -> Result<usize> {
    if value < least {
        bail!(
            INVALID_PARAMETER_VALUE,
            "invalid value for parameter \"{parameter}\": {value}"
        );
    }
    Ok(value as usize)
}

/// Bytes as the characters of the same numbers, so that `bytea` can borrow a function of text.
fn widen(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "~~" | like(bytes: bytea, pattern: bytea) -> bool { like::matches(bytes, pattern, false, call.env) }
    immutable fn "!~~" | notlike(bytes: bytea, pattern: bytea) -> bool { !like::matches(bytes, pattern, false, call.env)? }
    immutable fn like_escape(pattern: text, escape: text) -> text { like::with_backslash_escapes(pattern, escape) }
    immutable fn like_escape(pattern: bytea, escape: bytea) -> bytea {
        like::with_backslash_escapes(&widen(pattern), &widen(escape))?.chars().map(|c| c as u8).collect::<Vec<_>>()
    }
    immutable fn similar_to_escape(pattern: text, escape: text = "\\") -> text { similar_to_regex(pattern, escape) }

    immutable fn substring(text: text, pattern: text) -> text { Finder::new(text, pattern, "", call)?.substring(1, 1, 1) }
    immutable fn substring(text: text, pattern: text, escape: text) -> text {
        Finder::new(text, &similar_to_regex(pattern, escape)?, "", call)?.substring(1, 1, 1)
    }
    immutable fn regexp_like(string: text, pattern: text, flags: text = "") -> bool {
        Finder::without_global(string, pattern, flags, call)?.regex.is_match(string, call.env)
    }
    immutable fn regexp_count(string: text, pattern: text, start: int4 = "1", flags: text = "") -> int4 {
        Finder::without_global(string, pattern, flags, call)?.matches(start)?.try_fold(0, |count, found| found.map(|_| count + 1))
    }
    immutable fn regexp_instr(
        string: text, pattern: text, start: int4 = "1", n: int4 = "1", endoption: int4 = "0", flags: text = "", subexpr: int4 = "0",
    ) -> int4 {
        if at_least(0, endoption, "endoption")? > 1 {
            bail!(INVALID_PARAMETER_VALUE, "invalid value for parameter \"endoption\": {endoption}");
        }
        let range = Finder::without_global(string, pattern, flags, call)?.locate(start, n, subexpr)?;
        range.map_or(0, |range| length(&string[..if endoption == 0 { range.start } else { range.end }]) + 1)
    }
    immutable fn regexp_substr(string: text, pattern: text, start: int4 = "1", n: int4 = "1", flags: text = "", subexpr: int4 = "0") -> text {
        Finder::without_global(string, pattern, flags, call)?.substring(start, n, subexpr)
    }
    immutable fn regexp_match(string: text, pattern: text, flags: text = "") -> text_array {
        Finder::without_global(string, pattern, flags, call)?.group_arrays()?.pop()
    }
    immutable fn regexp_matches(string: text, pattern: text, flags: text = "") -> setof text_array {
        Finder::new(string, pattern, flags, call)?.group_arrays()?
    }
    immutable fn regexp_split_to_array(string: text, pattern: text, flags: text = "") -> text_array {
        Array::list(Type::TEXT, Finder::without_global(string, pattern, flags, call)?.split()?)
    }
    immutable fn regexp_split_to_table(string: text, pattern: text, flags: text = "") -> setof text {
        Finder::without_global(string, pattern, flags, call)?.split()?
    }
    immutable fn regexp_replace(string: text, pattern: text, replacement: text, flags: text = "") -> text {
        Finder::new(string, pattern, flags, call)?.replace(replacement, 1, None)
    }
    immutable fn regexp_replace(string: text, pattern: text, replacement: text, start: int4) -> text {
        Finder::new(string, pattern, "", call)?.replace(replacement, start, None)
    }
    immutable fn regexp_replace(string: text, pattern: text, replacement: text, start: int4, n: int4, flags: text = "") -> text {
        Finder::new(string, pattern, flags, call)?.replace(replacement, start, Some(n))
    }
}

builtins! {
    pub(crate) const CITEXT(call);

    immutable fn regexp_match(text: citext, pattern: citext, flags: text = "") -> text_array {
        Finder::without_global(text, pattern, &format!("i{flags}"), call)?.group_arrays()?.pop()
    }
    immutable fn regexp_matches(text: citext, pattern: citext, flags: text = "") -> setof text_array {
        Finder::new(text, pattern, &format!("i{flags}"), call)?.group_arrays()?
    }
    immutable fn regexp_split_to_array(text: citext, pattern: citext, flags: text = "") -> text_array {
        Array::list(Type::TEXT, Finder::without_global(text, pattern, &format!("i{flags}"), call)?.split()?)
    }
    immutable fn regexp_split_to_table(text: citext, pattern: citext, flags: text = "") -> setof text {
        Finder::without_global(text, pattern, &format!("i{flags}"), call)?.split()?
    }
    immutable fn regexp_replace(text: citext, pattern: citext, replacement: text, flags: text = "") -> text {
        Finder::new(text, pattern, &format!("i{flags}"), call)?.replace(replacement, 1, None)
    }
    immutable fn replace(text: citext, from: citext, to: citext) -> text {
        Finder::new(text, from, "giq", call)?.replace(to, 1, None)
    }
    immutable fn split_part(text: citext, delimiter: citext, position: int4) -> text {
        Finder::new(text, delimiter, "iq", call)?.split()?.into_iter().nth((position as usize).wrapping_sub(1))
    }
    immutable fn strpos(text: citext, part: citext) -> int4 {
        let collation = call.collation()?;
        super::text::position(&collation.lower(text), &collation.lower(part))
    }
    immutable fn translate(text: citext, from: citext, to: text) -> text {
        let collation = call.collation()?;
        let half_done = super::text::translate(text, &collation.lower(from), to)?;
        super::text::translate(&half_done, &collation.upper(from), to)
    }
}
