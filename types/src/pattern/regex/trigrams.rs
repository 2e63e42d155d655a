//! The trigrams that every match of a regular expression has.

use super::Options;
use super::syntax::{self, Anchor, Node};
use crate::collation::Letters;
use crate::terms::TermQuery;
use crate::terms::trigram::{Alphabet, PatternReader};
use crate::{Result, stack};

/// `alphabet` is told whether case is ignored, which the pattern itself may change.
pub(crate) fn required_trigrams(
    pattern: &str,
    ignore_case: bool,
    letters: Letters,
    alphabet: impl Fn(bool) -> Alphabet,
) -> Result<TermQuery> {
    let options = Options {
        ignore_case,
        letters,
        ..Options::default()
    };
    let (tree, _, options) = syntax::parse(pattern, options)?;
    demand_of(&tree, alphabet(options.ignore_case))
}

fn demand_of(node: &Node, alphabet: Alphabet) -> Result<TermQuery> {
    let mut reader = PatternReader::new(alphabet);
    read(node, &mut reader)?;
    Ok(reader.finish())
}

fn read(node: &Node, reader: &mut PatternReader) -> Result<()> {
    stack::check()?;
    match node {
        Node::Literal(character) => reader.literal(*character),
        Node::Anchor(Anchor::TextStart | Anchor::TextEnd | Anchor::LineStart | Anchor::LineEnd) => {
            reader.word_edge()
        }
        Node::Sequence(parts) => {
            for part in parts {
                read(part, reader)?;
            }
        }
        Node::Group(_, body) => read(body, reader)?,
        Node::Alternatives(branches) => {
            let demands = branches
                .iter()
                .map(|branch| demand_of(branch, reader.alphabet));
            reader.part(TermQuery::any(demands.collect::<Result<Vec<_>>>()?));
        }
        Node::Repeat { body, min: 1.., .. } => reader.part(demand_of(body, reader.alphabet)?),
        _ => reader.gap(),
    }
    Ok(())
}
