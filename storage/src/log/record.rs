//! What the log says. Redo is physical to a page and logical within it; undo is by key.
//!
//! A record is its tag followed by its fields in the order declared here, in the forms of `codec`.

use crate::codec::{Decoder, Encode};
use crate::entry::Kind;
use crate::ids::PageId;
use crate::{Lsn, SpaceId, TreeId, WriterId};

#[derive(Debug, PartialEq)]
pub(crate) struct Record<'a> {
    pub space: SpaceId,
    pub body: Body<'a>,
}

/// A record's place in its writer's chain, which runs backwards to the `Begin` record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Link {
    pub writer: WriterId,
    /// The next record to undo. In a compensation record this skips what is already undone.
    pub previous: Lsn,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Body<'a> {
    Begin,
    Update(Update<'a>),
    /// Undoes one record, and is itself never undone.
    Compensation {
        link: Link,
        edit: Option<Edit<'a>>,
    },
    CreateTree {
        link: Link,
        tree: TreeId,
    },
    /// The tree is to be dropped once the writer has committed.
    CondemnTree {
        link: Link,
        tree: TreeId,
    },
    /// A part of a ready record. After the last, the writer stays undecided through any crash.
    Prepare {
        link: Link,
        part: &'a [u8],
        is_last: bool,
    },
    /// `has_garbage` promises an `End` record, after the garbage is collected.
    Commit {
        writer: WriterId,
        has_garbage: bool,
        unix_micros: u64,
    },
    End {
        writer: WriterId,
    },
    /// A change that belongs to no transaction: a counter's step, or the removal of a tombstone.
    Edit(Edit<'a>),
    /// A split or a merge, which no rollback reverses. It has at most one step for each page.
    Reshape(Vec<Step<'a>>),
    DropTree {
        tree: TreeId,
    },
    CreateSpace {
        template: Option<SpaceId>,
        label: &'a [u8],
    },
    RelabelSpace {
        label: &'a [u8],
    },
    DropSpace,
    /// The space gives up its trees and shares those of `source`.
    RestoreSpace {
        source: SpaceId,
    },
    /// The time, for a restore to stop by. It is a restore point if it has a name, and otherwise
    /// precedes a change that is no commit.
    Mark {
        unix_micros: u64,
        name: &'a [u8],
    },
    /// The instant that a checkpoint's tables describe.
    Checkpoint,
}

/// A writer gave `key` a new version, stamped with this record's position.
#[derive(Debug, PartialEq)]
pub(crate) struct Update<'a> {
    pub link: Link,
    pub tree: TreeId,
    pub page: PageId,
    pub index: usize,
    pub key: &'a [u8],
    pub kind: Kind,
    pub body: &'a [u8],
    /// The payload that was replaced. It serves both undo and readers of old versions.
    pub before: Option<&'a [u8]>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Edit<'a> {
    pub page: PageId,
    pub index: usize,
    pub action: Action<'a>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Action<'a> {
    Insert { key: &'a [u8], payload: &'a [u8] },
    Replace { key: &'a [u8], payload: &'a [u8] },
    Remove,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Step<'a> {
    Allocate {
        page: PageId,
        tree: TreeId,
        level: u8,
        cells: &'a [u8],
    },
    Append {
        page: PageId,
        cells: &'a [u8],
    },
    Truncate {
        page: PageId,
        count: usize,
    },
    Edit(Edit<'a>),
    Free {
        page: PageId,
    },
    SetRoot {
        tree: TreeId,
        page: PageId,
    },
}

impl<'a> Record<'a> {
    pub fn link(&self) -> Option<Link> {
        match self.body {
            Body::Update(Update { link, .. })
            | Body::Compensation { link, .. }
            | Body::CreateTree { link, .. }
            | Body::CondemnTree { link, .. }
            | Body::Prepare { link, .. } => Some(link),
            _ => None,
        }
    }

    pub fn unix_micros(&self) -> Option<u64> {
        match self.body {
            Body::Commit { unix_micros, .. } | Body::Mark { unix_micros, .. } => Some(unix_micros),
            _ => None,
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let space = self.space.0;
        let mut start = |tag: u8| {
            out.number(tag).number(space);
        };
        match &self.body {
            Body::Begin => start(1),
            Body::Update(update) => {
                start(2);
                update
                    .link
                    .encode(out)
                    .number(update.tree.0)
                    .number(update.page.0)
                    .count(update.index);
                out.bytes(update.key)
                    .number(update.kind as u8)
                    .bytes(update.body);
                out.bytes(update.before.unwrap_or_default());
            }
            Body::Compensation { link, edit } => {
                start(3);
                link.encode(out).number(edit.is_some());
                if let Some(edit) = edit {
                    edit.encode(out);
                }
            }
            Body::CreateTree { link, tree } => {
                start(4);
                link.encode(out).number(tree.0);
            }
            Body::CondemnTree { link, tree } => {
                start(5);
                link.encode(out).number(tree.0);
            }
            Body::Commit {
                writer,
                has_garbage,
                unix_micros,
            } => {
                start(6);
                out.number(writer.0.0)
                    .number(*has_garbage)
                    .number(*unix_micros);
            }
            Body::End { writer } => {
                start(7);
                out.number(writer.0.0);
            }
            Body::Edit(edit) => {
                start(8);
                edit.encode(out);
            }
            Body::Reshape(steps) => {
                start(9);
                out.count(steps.len());
                for step in steps {
                    step.encode(out);
                }
            }
            Body::DropTree { tree } => {
                start(10);
                out.number(tree.0);
            }
            Body::CreateSpace { template, label } => {
                start(11);
                out.number(template.map_or(0, |template| template.0))
                    .bytes(label);
            }
            Body::RelabelSpace { label } => {
                start(12);
                out.bytes(label);
            }
            Body::DropSpace => start(13),
            Body::Checkpoint => start(14),
            Body::Prepare {
                link,
                part,
                is_last,
            } => {
                start(15);
                link.encode(out).bytes(part).number(*is_last);
            }
            Body::Mark { unix_micros, name } => {
                start(16);
                out.number(*unix_micros).bytes(name);
            }
            Body::RestoreSpace { source } => {
                start(20);
                out.number(source.0);
            }
        }
    }

    pub fn decode(bytes: &'a [u8]) -> Option<Record<'a>> {
        let input = &mut Decoder(bytes);
        let tag = input.number::<u8>()?;
        let space = SpaceId(input.number()?);
        let body = match tag {
            1 => Body::Begin,
            2 => Body::Update(Update {
                link: Link::decode(input)?,
                tree: TreeId(input.number()?),
                page: PageId(input.number()?),
                index: input.number()?,
                key: input.bytes()?,
                kind: Kind::from_flags(input.number()?),
                body: input.bytes()?,
                before: Some(input.bytes()?).filter(|payload| !payload.is_empty()),
            }),
            3 => Body::Compensation {
                link: Link::decode(input)?,
                edit: if input.number::<u8>()? == 0 {
                    None
                } else {
                    Some(Edit::decode(input)?)
                },
            },
            4 => Body::CreateTree {
                link: Link::decode(input)?,
                tree: TreeId(input.number()?),
            },
            5 => Body::CondemnTree {
                link: Link::decode(input)?,
                tree: TreeId(input.number()?),
            },
            6 => Body::Commit {
                writer: WriterId(Lsn(input.number()?)),
                has_garbage: input.number::<u8>()? != 0,
                unix_micros: input.number()?,
            },
            7 => Body::End {
                writer: WriterId(Lsn(input.number()?)),
            },
            8 => Body::Edit(Edit::decode(input)?),
            9 => Body::Reshape(input.list(Step::decode)?),
            10 => Body::DropTree {
                tree: TreeId(input.number()?),
            },
            11 => Body::CreateSpace {
                template: Some(SpaceId(input.number()?)).filter(|template| template.0 != 0),
                label: input.bytes()?,
            },
            12 => Body::RelabelSpace {
                label: input.bytes()?,
            },
            13 => Body::DropSpace,
            14 => Body::Checkpoint,
            15 => Body::Prepare {
                link: Link::decode(input)?,
                part: input.bytes()?,
                is_last: input.number::<u8>()? != 0,
            },
            16 => Body::Mark {
                unix_micros: input.number()?,
                name: input.bytes()?,
            },
            20 => Body::RestoreSpace {
                source: SpaceId(input.number()?),
            },
            _ => return None,
        };
        input.0.is_empty().then_some(Record { space, body })
    }
}

impl Link {
    fn encode(self, out: &mut Vec<u8>) -> &mut Vec<u8> {
        out.number(self.writer.0.0)
            .number(self.previous.0 - self.writer.0.0)
    }

    fn decode(input: &mut Decoder) -> Option<Link> {
        let begin: u64 = input.number()?;
        Some(Link {
            writer: WriterId(Lsn(begin)),
            previous: Lsn(begin.checked_add(input.number()?)?),
        })
    }
}

impl<'a> Edit<'a> {
    fn encode<'o>(&self, out: &'o mut Vec<u8>) -> &'o mut Vec<u8> {
        out.number(self.page.0).count(self.index);
        match self.action {
            Action::Insert { key, payload } => out.number(1u8).bytes(key).bytes(payload),
            Action::Replace { key, payload } => out.number(2u8).bytes(key).bytes(payload),
            Action::Remove => out.number(3u8),
        }
    }

    fn decode(input: &mut Decoder<'a>) -> Option<Edit<'a>> {
        let page = PageId(input.number()?);
        let index = input.number()?;
        let action = match input.number::<u8>()? {
            1 => Action::Insert {
                key: input.bytes()?,
                payload: input.bytes()?,
            },
            2 => Action::Replace {
                key: input.bytes()?,
                payload: input.bytes()?,
            },
            3 => Action::Remove,
            _ => return None,
        };
        Some(Edit {
            page,
            index,
            action,
        })
    }
}

impl<'a> Step<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Step::Allocate {
                page,
                tree,
                level,
                cells,
            } => out
                .number(1u8)
                .number(page.0)
                .number(tree.0)
                .number(*level)
                .bytes(cells),
            Step::Append { page, cells } => out.number(2u8).number(page.0).bytes(cells),
            Step::Truncate { page, count } => out.number(3u8).number(page.0).count(*count),
            Step::Edit(edit) => edit.encode(out.number(4u8)),
            Step::Free { page } => out.number(5u8).number(page.0),
            Step::SetRoot { tree, page } => out.number(6u8).number(tree.0).number(page.0),
        };
    }

    fn decode(input: &mut Decoder<'a>) -> Option<Step<'a>> {
        Some(match input.number::<u8>()? {
            1 => Step::Allocate {
                page: PageId(input.number()?),
                tree: TreeId(input.number()?),
                level: input.number()?,
                cells: input.bytes()?,
            },
            2 => Step::Append {
                page: PageId(input.number()?),
                cells: input.bytes()?,
            },
            3 => Step::Truncate {
                page: PageId(input.number()?),
                count: input.number()?,
            },
            4 => Step::Edit(Edit::decode(input)?),
            5 => Step::Free {
                page: PageId(input.number()?),
            },
            6 => Step::SetRoot {
                tree: TreeId(input.number()?),
                page: PageId(input.number()?),
            },
            _ => return None,
        })
    }
}
