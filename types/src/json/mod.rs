//! JSON. The `json` type is validated text; `jsonb` is the tree defined here.

mod document;
mod edit;
mod parse;
pub(crate) mod path;
mod print;

use std::cmp::Ordering;
use std::sync::Arc;

use crate::value::{check_nesting, text_heap_size};
use crate::{Numeric, Result, Text, Value, check_size};

pub(crate) use document::{Document, Kind, Raw};
pub(crate) use edit::Edit;
pub(crate) use parse::{is_number, validate};
pub(crate) use print::quote;

/// A JSON value whose parts are shared, so that taking one out or changing one copies little.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Jsonb {
    Null,
    String(Text),
    Number(Numeric),
    Bool(bool),
    Array(Arc<[Jsonb]>),
    /// Invariant: the keys are distinct and in [`key_order`].
    Object(Arc<[(Text, Jsonb)]>),
}

/// Shorter keys come first. This is the order in which objects print.
fn key_order(left: &str, right: &str) -> Ordering {
    left.len().cmp(&right.len()).then_with(|| left.cmp(right))
}

impl Jsonb {
    /// An object of `members`. Of several with one key, the last wins.
    pub fn object(mut members: Vec<(Text, Jsonb)>) -> Jsonb {
        members.reverse();
        members.sort_by(|left, right| key_order(&left.0, &right.0));
        members.dedup_by(|later, kept| later.0 == kept.0);
        Jsonb::Object(members.into())
    }

    /// The member called `key`, if this is an object.
    pub fn get(&self, key: &str) -> Option<&Jsonb> {
        let members = self.as_members();
        members
            .binary_search_by(|(own, _)| key_order(own, key))
            .ok()
            .map(|index| &members[index].1)
    }

    /// The members of an object; none for anything else.
    pub(crate) fn as_members(&self) -> &[(Text, Jsonb)] {
        if let Jsonb::Object(members) = self {
            members
        } else {
            &[]
        }
    }

    /// The elements of an array; none for anything else.
    pub(crate) fn as_elements(&self) -> &[Jsonb] {
        if let Jsonb::Array(elements) = self {
            elements
        } else {
            &[]
        }
    }

    /// The elements of an array, or else the value alone.
    pub(crate) fn as_list(&self) -> &[Jsonb] {
        if let Jsonb::Array(elements) = self {
            elements
        } else {
            std::slice::from_ref(self)
        }
    }

    pub(crate) fn as_string(&self) -> Option<&Text> {
        if let Jsonb::String(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// The elements of an array or the values of an object.
    pub(crate) fn children(&self) -> impl Iterator<Item = &Jsonb> {
        self.as_elements()
            .iter()
            .chain(self.as_members().iter().map(|(_, value)| value))
    }

    /// Makes a value of a tree that was built from other values, and so may have outgrown the limits.
    pub(crate) fn checked(self) -> Result<Value> {
        self.measure(0, &mut 0).map(|()| self.into())
    }

    /// Stops at the first limit that is passed, since a tree that shares its parts can be vast.
    fn measure(&self, depth: usize, bytes: &mut usize) -> Result<()> {
        *bytes += self.own_size();
        check_nesting(depth)?;
        check_size(*bytes)?;
        for child in self.children() {
            child.measure(depth + 1, bytes)?;
        }
        Ok(())
    }

    /// The memory that this node takes, without its children.
    fn own_size(&self) -> usize {
        size_of::<Jsonb>()
            + match self {
                Jsonb::String(text) => text_heap_size(text),
                Jsonb::Number(number) => number.heap_size(),
                _ => self
                    .as_members()
                    .iter()
                    .map(|(key, _)| size_of::<Text>() + text_heap_size(key))
                    .sum(),
            }
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.own_size() + self.children().map(Jsonb::heap_size).sum::<usize>()
    }

    /// Where this kind of value sorts among the others.
    pub(crate) fn rank(&self) -> u8 {
        match self {
            Jsonb::Null => 1,
            Jsonb::String(_) => 2,
            Jsonb::Number(_) => 3,
            Jsonb::Bool(_) => 4,
            Jsonb::Array(_) => 5,
            Jsonb::Object(_) => 6,
        }
    }

    /// As in PostgreSQL, a document that is an empty array sorts before all others, although a nested one does not.
    pub(crate) fn sorts_first(&self) -> bool {
        matches!(self, Jsonb::Array(elements) if elements.is_empty())
    }

    pub(crate) fn compare_documents(&self, other: &Jsonb) -> Ordering {
        other
            .sorts_first()
            .cmp(&self.sorts_first())
            .then_with(|| self.cmp(other))
    }
}

/// By kind, then containers by size, then by content.
impl Ord for Jsonb {
    fn cmp(&self, other: &Jsonb) -> Ordering {
        match (self, other) {
            (Jsonb::String(left), Jsonb::String(right)) => left.cmp(right),
            (Jsonb::Number(left), Jsonb::Number(right)) => left.cmp(right),
            (Jsonb::Bool(left), Jsonb::Bool(right)) => left.cmp(right),
            (Jsonb::Array(left), Jsonb::Array(right)) => {
                (left.len(), left).cmp(&(right.len(), right))
            }
            (Jsonb::Object(left), Jsonb::Object(right)) => {
                (left.len(), left).cmp(&(right.len(), right))
            }
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Jsonb {
    fn partial_cmp(&self, other: &Jsonb) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
