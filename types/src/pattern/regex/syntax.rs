//! The syntax of advanced regular expressions.

use std::ops::RangeInclusive;
use std::rc::Rc;

use super::{Options, invalid};
use crate::collation::{Class, Letters};
use crate::string::{is_space, split_digits, split_while};
use crate::{Result, stack};

const REPEAT_MAX: u32 = 255;
const NESTING_MAX: usize = 200;
const PATTERN_BYTES_MAX: usize = 1 << 20;

#[derive(Clone)]
pub(super) enum Node {
    Literal(char),
    Set(Rc<Set>),
    Anchor(Anchor),
    Sequence(Vec<Node>),
    Alternatives(Vec<Node>),
    Group(usize, Box<Node>),
    /// `greedy` is `None` for `{m}`, which has no preference of its own.
    Repeat {
        body: Box<Node>,
        min: u32,
        max: Option<u32>,
        greedy: Option<bool>,
    },
    Look {
        body: Box<Node>,
        behind: bool,
        negated: bool,
    },
    BackReference(usize),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Anchor {
    TextStart,
    TextEnd,
    LineStart,
    LineEnd,
    WordStart,
    WordEnd,
    WordEdge,
    NotWordEdge,
}

/// Such as `[:alpha:]` or `\W`.
#[derive(Clone, Copy)]
struct ClassTest {
    class: Class,
    negated: bool,
}

#[derive(Default)]
pub(super) struct Set {
    negated: bool,
    ranges: Vec<RangeInclusive<char>>,
    classes: Vec<ClassTest>,
}

impl Set {
    pub fn contains(&self, character: char, ignore_case: bool, letters: Letters) -> bool {
        let is_in_class = |test: &ClassTest| {
            let class = match test.class {
                Class::Lower | Class::Upper if ignore_case => Class::Alphabetic,
                class => class,
            };
            class.contains(character, letters) != test.negated
        };
        let lists = |c: char| self.ranges.iter().any(|range| range.contains(&c));
        let lists_other_case =
            || lists(letters.lower_char(character)) || lists(letters.upper_char(character));
        let is_member = lists(character)
            || self.classes.iter().any(is_in_class)
            || (ignore_case && lists_other_case());
        is_member != self.negated
    }
}

impl Node {
    pub fn has_groups(&self) -> bool {
        match self {
            Node::Sequence(parts) | Node::Alternatives(parts) => parts.iter().any(Node::has_groups),
            Node::Repeat { body, .. } => body.has_groups(),
            other => matches!(other, Node::Group(..)),
        }
    }

    /// Whether the node prefers long or short matches: as the first part of it that has a preference does.
    pub fn greed(&self) -> Option<bool> {
        match self {
            Node::Sequence(parts) => parts.iter().find_map(Node::greed),
            Node::Alternatives(_) => Some(true),
            Node::Group(_, body) => body.greed(),
            Node::Repeat { max: Some(0), .. } => None,
            Node::Repeat { body, greedy, .. } => greedy.or_else(|| body.greed()),
            _ => None,
        }
    }
}

/// Returns the tree, the count of groups, and the options as the pattern's own prefix has changed them.
pub(super) fn parse(pattern: &str, options: Options) -> Result<(Node, usize, Options)> {
    if pattern.len() > PATTERN_BYTES_MAX {
        return Err(invalid("regular expression is too complex"));
    }
    let mut parser = Parser {
        rest: pattern,
        options,
        closed_groups: Vec::new(),
        depth: 0,
        in_look: false,
    };
    parser.prefix()?;
    if parser.options.literal {
        return Ok((
            Node::Sequence(parser.rest.chars().map(Node::Literal).collect()),
            0,
            parser.options,
        ));
    }
    let tree = parser.alternatives()?;
    if parser.rest.is_empty() {
        Ok((tree, parser.closed_groups.len(), parser.options))
    } else {
        Err(invalid(UNBALANCED))
    }
}

const UNBALANCED: &str = "parentheses () not balanced";
const BAD_ESCAPE: &str = "invalid escape \\ sequence";

enum Escape {
    Character(char),
    Class(ClassTest),
    Other(Node),
}

struct Parser<'a> {
    rest: &'a str,
    options: Options,
    /// For each group opened so far, whether it has ended.
    closed_groups: Vec<bool>,
    depth: usize,
    in_look: bool,
}

impl Parser<'_> {
    fn eat(&mut self, prefix: &str) -> bool {
        crate::string::eat(&mut self.rest, prefix)
    }

    fn take(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    /// `***=`, `***:` and `(?letters)`.
    fn prefix(&mut self) -> Result<()> {
        self.options.literal = self.options.literal || self.eat("***=");
        if self.options.literal {
            return Ok(());
        }
        self.eat("***:");
        let (letters, rest) = split_while(
            self.rest.strip_prefix("(?").unwrap_or_default(),
            char::is_alphabetic,
        );
        for letter in letters.chars() {
            self.rest = rest
                .strip_prefix(')')
                .ok_or_else(|| invalid("invalid embedded option"))?;
            if !self.options.set(letter)? {
                return Err(invalid("invalid embedded option"));
            }
        }
        Ok(())
    }

    fn skip_comments(&mut self) {
        loop {
            let end = match self.rest.chars().next() {
                Some(space) if self.options.expanded && is_space(space) => space,
                Some('#') if self.options.expanded => '\n',
                _ if self.rest.starts_with("(?#") => ')',
                _ => return,
            };
            self.rest = self.rest.split_once(end).unwrap_or_default().1;
        }
    }

    fn alternatives(&mut self) -> Result<Node> {
        let first = self.sequence()?;
        if !self.rest.starts_with('|') {
            return Ok(first);
        }
        let mut alternatives = vec![first];
        while self.eat("|") {
            alternatives.push(self.sequence()?);
        }
        Ok(Node::Alternatives(alternatives))
    }

    fn sequence(&mut self) -> Result<Node> {
        let mut parts = Vec::new();
        self.skip_comments();
        while !self.rest.is_empty() && !self.rest.starts_with(['|', ')']) {
            let atom = self.atom()?;
            self.skip_comments();
            parts.push(if matches!(atom, Node::Anchor(_) | Node::Look { .. }) {
                atom
            } else {
                self.quantified(atom)?
            });
            self.skip_comments();
        }
        Ok(Node::Sequence(parts))
    }

    fn at_bound(&self) -> bool {
        self.rest
            .strip_prefix('{')
            .is_some_and(|rest| !split_digits(rest).0.is_empty())
    }

    fn quantified(&mut self, atom: Node) -> Result<Node> {
        let (min, max, has_preference) = match () {
            _ if self.eat("*") => (0, None, true),
            _ if self.eat("+") => (1, None, true),
            _ if self.eat("?") => (0, Some(1), true),
            _ if self.at_bound() => self.bound()?,
            _ => return Ok(atom),
        };
        let greedy = Some(!self.eat("?")).filter(|_| has_preference);
        Ok(Node::Repeat {
            body: Box::new(atom),
            min,
            max,
            greedy,
        })
    }

    /// `{m}`, `{m,}` or `{m,n}`, and whether it has the comma.
    fn bound(&mut self) -> Result<(u32, Option<u32>, bool)> {
        let (inside, rest) = self.rest[1..]
            .split_once('}')
            .ok_or_else(|| invalid("braces {} not balanced"))?;
        self.rest = rest;
        let count = |digits: &str| digits.parse().ok().filter(|&count| count <= REPEAT_MAX);
        let (min, max) = inside.split_once(',').unwrap_or((inside, inside));
        match (count(min), count(max)) {
            (Some(min), None) if max.is_empty() => Ok((min, None, true)),
            (Some(min), Some(max)) if min <= max => Ok((min, Some(max), inside.contains(','))),
            _ => Err(invalid("invalid repetition count(s)")),
        }
    }

    fn atom(&mut self) -> Result<Node> {
        if self.rest.starts_with(['*', '+', '?']) || self.at_bound() {
            return Err(invalid("quantifier operand invalid"));
        }
        let by_line = self.options.anchor_at_newline;
        Ok(match self.take().unwrap_or_default() {
            '^' => Node::Anchor(if by_line {
                Anchor::LineStart
            } else {
                Anchor::TextStart
            }),
            '$' => Node::Anchor(if by_line {
                Anchor::LineEnd
            } else {
                Anchor::TextEnd
            }),
            '.' => self.finish_set(Set {
                negated: true,
                ..Set::default()
            }),
            '(' => self.group()?,
            '[' if self.eat("[:<:]]") => Node::Anchor(Anchor::WordStart),
            '[' if self.eat("[:>:]]") => Node::Anchor(Anchor::WordEnd),
            '[' => self.set()?,
            '\\' => match self.escape()? {
                Escape::Character(character) => Node::Literal(character),
                Escape::Class(class) => self.finish_set(Set {
                    classes: vec![class],
                    ..Set::default()
                }),
                Escape::Other(node) => node,
            },
            character => Node::Literal(character),
        })
    }

    /// What follows a `(`. Parentheses inside a lookaround do not capture.
    fn group(&mut self) -> Result<Node> {
        stack::check()?;
        if self.depth == NESTING_MAX {
            return Err(invalid("regular expression is too complex"));
        }
        let look = ["?=", "?!", "?<=", "?<!"]
            .into_iter()
            .find(|mark| self.eat(mark));
        let captures = look.is_none() && !self.eat("?:") && !self.in_look;
        let number = self.closed_groups.len() + 1;
        let was_in_look = self.in_look;
        self.closed_groups.extend(captures.then_some(false));
        self.depth += 1;
        self.in_look = was_in_look || look.is_some();
        let body = Box::new(self.alternatives()?);
        self.depth -= 1;
        self.in_look = was_in_look;
        Ok(match look {
            _ if !self.eat(")") => return Err(invalid(UNBALANCED)),
            Some(mark) => Node::Look {
                body,
                behind: mark.contains('<'),
                negated: mark.ends_with('!'),
            },
            None if captures => {
                self.closed_groups[number - 1] = true;
                Node::Group(number, body)
            }
            None => *body,
        })
    }

    fn finish_set(&self, mut set: Set) -> Node {
        set.ranges
            .extend((set.negated && self.options.stop_at_newline).then_some('\n'..='\n'));
        Node::Set(Rc::new(set))
    }

    /// What follows a `[`.
    fn set(&mut self) -> Result<Node> {
        let mut set = Set {
            negated: self.eat("^"),
            ..Set::default()
        };
        while (set.ranges.is_empty() && set.classes.is_empty()) || !self.eat("]") {
            let first = self.set_member()?;
            let last = if !self.rest.starts_with("-]") && self.eat("-") {
                Some(self.set_member()?)
            } else {
                None
            };
            match (first, last) {
                (Escape::Class(class), None) => set.classes.push(class),
                (Escape::Character(only), None) => set.ranges.push(only..=only),
                (Escape::Character(first), Some(Escape::Character(last))) if first <= last => {
                    set.ranges.push(first..=last)
                }
                (Escape::Other(_), _) => return Err(invalid(BAD_ESCAPE)),
                _ => return Err(invalid("invalid character range")),
            }
        }
        Ok(self.finish_set(set))
    }

    fn set_member(&mut self) -> Result<Escape> {
        let unbalanced = || invalid("brackets [] not balanced");
        let Some((_, close)) = [("[:", ":]"), ("[.", ".]"), ("[=", "=]")]
            .into_iter()
            .find(|(open, _)| self.eat(open))
        else {
            return if self.eat("\\") {
                self.escape()
            } else {
                self.take().map(Escape::Character).ok_or_else(unbalanced)
            };
        };
        let (name, rest) = self.rest.split_once(close).ok_or_else(unbalanced)?;
        self.rest = rest;
        match close {
            ":]" => Class::named(name)
                .map(|class| {
                    Escape::Class(ClassTest {
                        class,
                        negated: false,
                    })
                })
                .ok_or_else(|| invalid("invalid character class")),
            _ => name
                .parse()
                .map(Escape::Character)
                .map_err(|_| invalid("invalid collating element")),
        }
    }

    /// What follows a backslash.
    fn escape(&mut self) -> Result<Escape> {
        if self.rest.starts_with(|first: char| first.is_ascii_digit()) {
            return self.numbered_escape();
        }
        let class = |letter: char, class| {
            let negated = letter.is_ascii_uppercase();
            Ok(Escape::Class(ClassTest { class, negated }))
        };
        let anchor = |anchor| Ok(Escape::Other(Node::Anchor(anchor)));
        Ok(Escape::Character(
            match self.take().ok_or_else(|| invalid(BAD_ESCAPE))? {
                'a' => '\u{7}',
                'b' => '\u{8}',
                'B' => '\\',
                'c' => char::from(self.take().ok_or_else(|| invalid(BAD_ESCAPE))? as u8 & 0x1F),
                'e' => '\u{1b}',
                'f' => '\u{c}',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'v' => '\u{b}',
                'u' => self.code_point(16, 4..=4)?,
                'U' => self.code_point(16, 8..=8)?,
                'x' => self.code_point(16, 1..=255)?,
                letter @ ('d' | 'D') => return class(letter, Class::Digit),
                letter @ ('s' | 'S') => return class(letter, Class::Space),
                letter @ ('w' | 'W') => return class(letter, Class::Word),
                'A' => return anchor(Anchor::TextStart),
                'Z' => return anchor(Anchor::TextEnd),
                'm' => return anchor(Anchor::WordStart),
                'M' => return anchor(Anchor::WordEnd),
                'y' => return anchor(Anchor::WordEdge),
                'Y' => return anchor(Anchor::NotWordEdge),
                other if other.is_ascii_alphanumeric() => return Err(invalid(BAD_ESCAPE)),
                other => other,
            },
        ))
    }

    /// A single digit, or a number within the groups so far, is a back reference. Anything else is octal.
    fn numbered_escape(&mut self) -> Result<Escape> {
        let (digits, rest) = split_digits(self.rest);
        let number = digits.parse().unwrap_or(usize::MAX);
        if digits.starts_with('0') || (digits.len() > 1 && number > self.closed_groups.len()) {
            return self
                .code_point(
                    8,
                    1..=if digits.starts_with(['0', '1', '2', '3']) {
                        3
                    } else {
                        2
                    },
                )
                .map(Escape::Character);
        }
        if self.in_look || self.closed_groups.get(number - 1) != Some(&true) {
            return Err(invalid("invalid backreference number"));
        }
        self.rest = rest;
        Ok(Escape::Other(Node::BackReference(number)))
    }

    fn code_point(&mut self, radix: u32, length: RangeInclusive<usize>) -> Result<char> {
        let available = split_while(self.rest, |digit| digit.is_digit(radix))
            .0
            .len();
        let (digits, rest) = self.rest.split_at(available.min(*length.end()));
        self.rest = rest;
        let code = u32::from_str_radix(digits, radix)
            .ok()
            .filter(|_| length.contains(&digits.len()));
        code.and_then(char::from_u32)
            .ok_or_else(|| invalid(BAD_ESCAPE))
    }
}
