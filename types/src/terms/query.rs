//! Which terms a value must have.

use super::Term;

/// Beyond this many, a further demand seldom removes a row, and each costs a search and a lock.
const CONJUNCTS_MAX: usize = 24;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TermQuery {
    /// The terms say nothing, so every row has to be looked at.
    Everything,
    Term(Term),
    /// Any term in one of the intervals, which ascend, whose last bytes are not less than `least_tail`.
    Between {
        intervals: Vec<TermInterval>,
        least_tail: Vec<u8>,
    },
    All(Vec<TermQuery>),
    /// None of the parts is `Everything`, and `count` is not 0.
    AtLeast {
        count: usize,
        parts: Vec<TermQuery>,
    },
}

/// The terms from `start` up to but excluding `end`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TermInterval {
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

impl TermQuery {
    pub const NOTHING: TermQuery = TermQuery::AtLeast {
        count: 1,
        parts: Vec::new(),
    };

    pub fn all(queries: impl IntoIterator<Item = TermQuery>) -> TermQuery {
        let mut parts = Vec::new();
        for query in queries {
            match query {
                TermQuery::Everything => {}
                TermQuery::All(inner) => parts.extend(inner),
                _ if query == TermQuery::NOTHING => return query,
                _ => parts.push(query),
            }
        }
        parts.sort_unstable();
        parts.dedup();
        parts.truncate(CONJUNCTS_MAX);
        match parts.len() {
            0 => TermQuery::Everything,
            1 => parts.remove(0),
            _ => TermQuery::All(parts),
        }
    }

    pub fn any(queries: impl IntoIterator<Item = TermQuery>) -> TermQuery {
        let mut parts = Vec::new();
        for query in queries {
            match query {
                TermQuery::Everything => return query,
                TermQuery::AtLeast {
                    count: 1,
                    parts: inner,
                } => parts.extend(inner),
                _ => parts.push(query),
            }
        }
        parts.sort_unstable();
        parts.dedup();
        match parts.len() {
            1 => parts.remove(0),
            _ => TermQuery::AtLeast { count: 1, parts },
        }
    }

    /// Puts `prefix` before each term.
    pub fn add_prefix(&mut self, prefix: &[u8]) {
        let prepend = |term: &mut Term| *term = [prefix, term].concat();
        match self {
            TermQuery::Everything => {}
            TermQuery::Term(term) => prepend(term),
            TermQuery::Between { intervals, .. } => {
                for interval in intervals {
                    prepend(&mut interval.start);
                    prepend(&mut interval.end);
                }
            }
            TermQuery::All(parts) | TermQuery::AtLeast { parts, .. } => {
                for part in parts {
                    part.add_prefix(prefix);
                }
            }
        }
    }

    /// How many terms and groups of intervals it names.
    pub fn size(&self) -> usize {
        match self {
            TermQuery::Everything => 0,
            TermQuery::Term(_) | TermQuery::Between { .. } => 1,
            TermQuery::All(parts) | TermQuery::AtLeast { parts, .. } => {
                parts.iter().map(TermQuery::size).sum()
            }
        }
    }
}
