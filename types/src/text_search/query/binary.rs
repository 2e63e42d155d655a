//! A query as bytes: the protocol's binary form, which stored rows also use, and the key that it sorts by.

use super::{Node, Operator, Term, TsQuery, Weights, check_size};
use crate::text_search::LEXEME_BYTES_MAX;
use crate::text_search::scan::{Bytes, malformed};
use crate::{Result, Text, string};

const TERM: u8 = 1;
const OPERATOR: u8 = 2;

const NOT: u8 = 1;
const AND: u8 = 2;
const OR: u8 = 3;
const PHRASE: u8 = 4;

impl Operator {
    pub(super) fn code(self) -> u8 {
        match self {
            Operator::And => AND,
            Operator::Or => OR,
            Operator::Phrase(_) => PHRASE,
        }
    }
}

impl TsQuery {
    /// Appends the count of nodes, and each operator before its right and its left operand.
    pub(crate) fn send<E>(
        &self,
        write_text: impl Fn(&str, &mut Vec<u8>) -> Result<(), E>,
        out: &mut Vec<u8>,
    ) -> Result<(), E> {
        out.extend((self.nodes.len() as u32).to_be_bytes());
        for node in self.nodes.iter().rev() {
            match node {
                Node::Term(term) => {
                    out.extend([TERM, term.weights.0, term.is_prefix.into()]);
                    write_text(&term.lexeme, out)?;
                    out.push(0);
                }
                Node::Not => out.extend([OPERATOR, NOT]),
                Node::Binary { operator, .. } => {
                    out.extend([OPERATOR, operator.code()]);
                    if let Operator::Phrase(distance) = operator {
                        out.extend(distance.to_be_bytes());
                    }
                }
            }
        }
        Ok(())
    }

    /// Appends the form that a row holds: the protocol's, in UTF-8.
    pub(crate) fn store(&self, out: &mut Vec<u8>) {
        let write_text = |text: &str, out: &mut Vec<u8>| {
            out.extend_from_slice(text.as_bytes());
            Ok::<(), std::convert::Infallible>(())
        };
        let Ok(()) = self.send(write_text, out);
    }

    /// Reads what [`TsQuery::store`] wrote.
    pub(crate) fn load(mut stored: &[u8]) -> Result<TsQuery> {
        TsQuery::receive(&mut stored, |text| string::from_utf8(text).map(Text::from))
    }

    pub(crate) fn receive(
        message: &mut &[u8],
        read_text: impl Fn(&[u8]) -> Result<Text>,
    ) -> Result<TsQuery> {
        let mut bytes = Bytes(message);
        let mut nodes = Vec::new();
        for count in 0..bytes.u32()? {
            check_size(count as usize)?;
            nodes.push(match bytes.u8()? {
                TERM => Node::Term(receive_term(&mut bytes, &read_text)?),
                OPERATOR => receive_operator(&mut bytes)?,
                _ => return Err(malformed("unrecognized tsquery node type")),
            });
        }
        *message = bytes.0;
        nodes.reverse();
        link(&mut nodes).ok_or_else(|| malformed("operators and operands do not form a tree"))?;
        TsQuery { nodes }.checked()
    }

    /// Bytes that sort as PostgreSQL sorts queries. Weights and prefix marks play no part, even in equality.
    /// Indexes hold these on disk.
    pub(crate) fn sort_key(&self) -> Vec<u8> {
        let mut key = Vec::new();
        key.extend((self.nodes.len() as u32).to_be_bytes());
        key.extend((self.lexeme_bytes() as u32).to_be_bytes());
        for node in self.nodes.iter().rev() {
            match node {
                Node::Term(term) => key.extend(term.sort_key()),
                Node::Not => key.push(!NOT),
                Node::Binary { operator, .. } => key.push(!operator.code()),
            }
        }
        // A phrase's distance counts only after both of its operands.
        key.extend(self.distances_key());
        key
    }

    fn distances_key(&self) -> impl Iterator<Item = u8> {
        let distances = self.nodes.iter().filter_map(|node| match node {
            Node::Binary {
                operator: Operator::Phrase(distance),
                ..
            } => Some(distance),
            _ => None,
        });
        distances.flat_map(|distance| (!distance).to_be_bytes())
    }
}

impl Term {
    /// Terms sort after operators, by descending checksum.
    pub(super) fn sort_key(&self) -> Vec<u8> {
        let mut key = vec![u8::MAX];
        key.extend((checksum(&self.lexeme) ^ (u32::MAX >> 1)).to_be_bytes());
        key.extend_from_slice(self.lexeme.as_bytes());
        key.push(0);
        key
    }
}

/// PostgreSQL's legacy CRC, which no standard has: the table of the reflected CRC-32, fed from the high end.
fn checksum(lexeme: &str) -> u32 {
    const POLYNOMIAL: u32 = 0xEDB8_8320;
    let mut sum = u32::MAX;
    for byte in lexeme.bytes() {
        let mut entry = (sum >> 24) ^ u32::from(byte);
        for _ in 0..8 {
            entry = (entry >> 1) ^ (POLYNOMIAL * (entry & 1));
        }
        sum = entry ^ (sum << 8);
    }
    !sum
}

fn receive_term(bytes: &mut Bytes, read_text: impl Fn(&[u8]) -> Result<Text>) -> Result<Term> {
    let weights = bytes.u8()?;
    let is_prefix = bytes.u8()? != 0;
    let lexeme = read_text(bytes.string()?)?;
    if weights > 0b1111 {
        return Err(malformed("invalid weight bitmap"));
    }
    if !(1..=LEXEME_BYTES_MAX).contains(&lexeme.len()) {
        return Err(malformed("operand is empty or too long"));
    }
    Ok(Term {
        lexeme,
        weights: Weights(weights),
        is_prefix,
    })
}

fn receive_operator(bytes: &mut Bytes) -> Result<Node> {
    let operator = match bytes.u8()? {
        NOT => return Ok(Node::Not),
        AND => Operator::And,
        OR => Operator::Or,
        PHRASE => Operator::phrase(bytes.u16()?.into())?,
        _ => return Err(malformed("unrecognized operator type")),
    };
    Ok(Node::Binary {
        operator,
        right_nodes: 0,
    })
}

/// Tells each operator the size of its right operand. Fails unless the nodes are one tree, or none.
fn link(nodes: &mut [Node]) -> Option<()> {
    let mut sizes = Vec::new();
    for node in nodes {
        let below = match node {
            Node::Term(_) => 0,
            Node::Not => sizes.pop()?,
            Node::Binary { right_nodes, .. } => {
                *right_nodes = sizes.pop()?;
                *right_nodes + sizes.pop()?
            }
        };
        sizes.push(below + 1);
    }
    (sizes.len() <= 1).then_some(())
}
