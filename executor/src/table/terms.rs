//! The entries of an index of terms, and where a search finds them.
//!
//! An entry is the number of a *family*, a [term](lockpoint_types::terms) and a row id. Each key of the index that has a
//! class is a family, numbered by its position. An index of a range and of plain values has one more, numbered after
//! the keys, whose terms are all those values' followed by the range's. So "this room, at this time" is one search.

use lockpoint_planner::catalog::Index;
use lockpoint_types::terms::{Term, TermClass, TermOperator, TermQuery};
use lockpoint_types::{Env, Oid, Result, Value, key};

/// Their terms must fit in one key of a tree.
const JOINT_VALUES_MAX: usize = 8;

pub(crate) struct TermLayout {
    classes: Vec<Option<TermClass>>,
    joint: Option<JointFamily>,
}

/// The positions of its keys.
struct JointFamily {
    values: Vec<usize>,
    range: usize,
}

/// What is asked of one key.
pub(crate) struct KeyQuery {
    key: usize,
    query: TermQuery,
}

fn family(number: usize) -> Vec<u8> {
    let mut prefix = Vec::new();
    key::encode(
        &Value::Int8(number as i64),
        key::Order::ASCENDING,
        &mut prefix,
    );
    prefix
}

impl TermLayout {
    pub fn of(index: &Index) -> Option<TermLayout> {
        let classes = index.term_classes.clone();
        let of_class = |class| {
            (0..classes.len())
                .filter(|&key| classes[key] == Some(class))
                .collect::<Vec<_>>()
        };
        let values = of_class(TermClass::Value);
        let joint = match of_class(TermClass::Ranges).first() {
            Some(&range) if (1..=JOINT_VALUES_MAX).contains(&values.len()) => {
                Some(JointFamily { values, range })
            }
            _ => None,
        };
        (!classes.is_empty()).then_some(TermLayout { classes, joint })
    }

    /// The keys, less the row id, of the entries of a row that has these values. They ascend.
    pub fn keys(&self, values: &[Value], env: &dyn Env) -> Result<Vec<Vec<u8>>> {
        let mut families: Vec<Vec<Term>> = Vec::new();
        for (class, value) in self.classes.iter().zip(values) {
            families.push(class.map_or(Ok(Vec::new()), |class| class.terms(value, env))?);
        }
        if let Some(JointFamily { values, range }) = &self.joint {
            let plain: Option<Vec<&[u8]>> = values
                .iter()
                .map(|&key| families[key].first().map(|it| &it[..]))
                .collect();
            if let Some(plain) = plain.map(|terms| terms.concat()) {
                families.push(
                    families[*range]
                        .iter()
                        .map(|term| [&plain[..], term].concat())
                        .collect(),
                );
            }
        }
        let mut keys = Vec::with_capacity(families.iter().map(Vec::len).sum());
        for (number, terms) in families.into_iter().enumerate() {
            let prefix = family(number);
            for mut term in terms {
                term.splice(..0, prefix.iter().copied());
                keys.push(term);
            }
        }
        Ok(keys)
    }

    /// The key must stand in this relation to one of the arguments.
    pub fn key_query(
        &self,
        key: usize,
        operator: TermOperator,
        arguments: &[Value],
        collation: Oid,
        env: &dyn Env,
    ) -> Result<KeyQuery> {
        let query = match self.classes[key] {
            None => TermQuery::Everything,
            Some(class) => {
                let queries = arguments
                    .iter()
                    .map(|argument| class.query(operator, argument, collation, env));
                TermQuery::any(queries.collect::<Result<Vec<_>>>()?)
            }
        };
        Ok(KeyQuery { key, query })
    }

    /// The search of the index's tree for the rows that may meet all of these.
    pub fn query(&self, mut parts: Vec<KeyQuery>) -> TermQuery {
        parts.retain(|part| part.query != TermQuery::Everything);
        let joint = self.joint_prefix(&parts);
        let queries = parts.into_iter().filter_map(|KeyQuery { key, mut query }| {
            match &joint {
                Some((joint, prefix)) if key == joint.range => query.add_prefix(prefix),
                Some((joint, _)) if joint.values.contains(&key) => return None,
                _ => query.add_prefix(&family(key)),
            }
            Some(query)
        });
        TermQuery::all(queries)
    }

    /// What precedes the range's terms in the joint family, if the range is searched and each plain key has one value.
    fn joint_prefix(&self, parts: &[KeyQuery]) -> Option<(&JointFamily, Vec<u8>)> {
        let joint = (self.joint.as_ref())
            .filter(|joint| parts.iter().any(|part| part.key == joint.range))?;
        let mut prefix = family(self.classes.len());
        for &key in &joint.values {
            prefix.extend(parts.iter().find_map(|part| match &part.query {
                TermQuery::Term(term) if part.key == key => Some(term),
                _ => None,
            })?);
        }
        Some((joint, prefix))
    }
}
