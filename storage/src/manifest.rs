//! A checkpoint on disk. The root points to the manifest, the manifest to the chunks of the page
//! tables, and those to pages. Each pointer carries the checksum of its target.
//!
//! ```text
//! root:      | magic [16] | format u32 | checksum u32 | generation, segment size, first slot |
//! manifest:  a chain of slots, each | next slot | part of the encoded `Image` |
//! ```
//!
//! The root is kept twice, in slots 0 and 1, and the copies are written one after the other, so
//! that a crash can tear only one.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::codec::{Decoder, Encode, array_at};
use crate::engine::SpaceImage;
use crate::ids::PageId;
use crate::paging::{Chunk, DataFile, PageTable, Slot, SlotClaims};
use crate::writer::{Phase, WriterStatus};
use crate::{Error, Lsn, PAGE_BYTES, Result, SpaceId, TreeId, WriterId};

pub(crate) const MAGIC: &[u8; 16] = b"Lockpoint data\n\0";
/// Covers the data file and the log. Raise it with any change to either.
const FORMAT_VERSION: u32 = 2;
const ROOT_BYTES: usize = 512;
const ROOT_HEADER_BYTES: usize = 24;
/// A slot's share of the manifest, after the link to the next and a length.
const PART_BYTES: usize = PAGE_BYTES - 16;

/// The store at the instant of a `Checkpoint` record.
#[derive(Default)]
pub(crate) struct Image {
    pub lsn: Lsn,
    pub last_space: u32,
    pub writers: BTreeMap<WriterId, WriterStatus>,
    pub spaces: BTreeMap<SpaceId, SpaceImage>,
}

/// A checkpoint that is on disk. While it lives, none of the slots it refers to is reused.
#[derive(Default)]
pub(crate) struct Manifest {
    pub image: Image,
    pub generation: u64,
    pub segment_bytes: u64,
    pub root: Vec<u8>,
    slots: Vec<Arc<Slot>>,
}

impl Image {
    /// Where redo must start: at the oldest change that some page's slot lacks.
    pub fn redo_start(&self) -> Lsn {
        self.spaces
            .values()
            .flat_map(|space| space.table.dirty.values().copied())
            .fold(self.lsn, Lsn::min)
    }

    /// The oldest record that recovery from this checkpoint could need.
    pub fn log_start(&self) -> Lsn {
        self.writers
            .keys()
            .map(|writer| writer.0)
            .fold(self.redo_start(), Lsn::min)
    }

    fn encode(&self, data: &DataFile) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        let unfinished = || {
            self.writers
                .iter()
                .filter(|(_, status)| status.phase != Phase::Done)
        };
        out.number(self.lsn.0)
            .number(self.last_space)
            .count(unfinished().count());
        for (id, status) in unfinished() {
            out.number(id.0.0)
                .number(status.space.0)
                .number(status.last.0)
                .number(status.phase.code());
        }
        out.count(self.spaces.len());
        for (id, space) in &self.spaces {
            out.number(id.0)
                .bytes(&space.label)
                .number(space.last_tree)
                .count(space.roots.len());
            for (tree, root) in &space.roots {
                out.number(tree.0).number(root.map_or(0, |page| page.0 + 1));
            }
            out.count(space.table.dirty.len());
            for (page, first) in &space.table.dirty {
                out.number(page.0).number(first.0);
            }
            out.count(space.table.chunks.len());
            for chunk in &space.table.chunks {
                Slot::encode(Some(chunk.save(data)?), &mut out);
            }
        }
        Ok(out)
    }

    /// `chunk` reads a reference to a chunk and loads it.
    fn decode(
        input: &mut Decoder,
        mut chunk: impl FnMut(&mut Decoder) -> Option<Arc<Chunk>>,
    ) -> Option<Image> {
        let lsn = Lsn(input.number()?);
        let last_space = input.number()?;
        let writers = input.list(|input| {
            let id = WriterId(Lsn(input.number()?));
            let space = SpaceId(input.number()?);
            let last = Lsn(input.number()?);
            let phase = Phase::from_code(input.number()?)?;
            Some((id, WriterStatus { space, last, phase }))
        })?;
        let spaces = input.list(|input| {
            let id = SpaceId(input.number()?);
            let label = input.bytes()?.to_vec();
            let last_tree = input.number()?;
            let roots = input.list(|input| {
                Some((
                    TreeId(input.number()?),
                    input.number::<u32>()?.checked_sub(1).map(PageId),
                ))
            })?;
            let dirty =
                input.list(|input| Some((PageId(input.number()?), Lsn(input.number()?))))?;
            let table = PageTable {
                dirty,
                chunks: input.list(&mut chunk)?,
            };
            Some((
                id,
                SpaceImage {
                    label,
                    table,
                    roots,
                    last_tree,
                },
            ))
        })?;
        Some(Image {
            lsn,
            last_space,
            writers,
            spaces,
        })
    }
}

impl Manifest {
    /// Writes `image` and switches the root to it.
    pub fn save(
        data: &DataFile,
        image: Image,
        generation: u64,
        segment_bytes: u64,
    ) -> Result<Manifest> {
        let mut slots: Vec<Arc<Slot>> = Vec::new();
        for part in image.encode(data)?.chunks(PART_BYTES).rev() {
            let mut page = Vec::with_capacity(PAGE_BYTES);
            Slot::encode(slots.last().map(Arc::as_ref), &mut page);
            page.bytes(part).resize(PAGE_BYTES, 0);
            slots.push(data.write(&page)?);
        }
        data.file.sync()?;

        let mut root = [&MAGIC[..], &FORMAT_VERSION.to_le_bytes(), &[0; 4]].concat();
        Slot::encode(
            slots.last().map(Arc::as_ref),
            root.number(generation).number(segment_bytes),
        );
        root.resize(ROOT_BYTES, 0);
        let checksum = crc32fast::hash(&root[ROOT_HEADER_BYTES..]);
        root[20..ROOT_HEADER_BYTES].copy_from_slice(&checksum.to_le_bytes());
        for copy in 0..2 {
            write_root(data, copy, &root)?;
        }
        Ok(Manifest {
            image,
            generation,
            segment_bytes,
            root,
            slots,
        })
    }

    /// Whether an earlier release wrote it, which would then misread what this one writes.
    pub fn is_of_older_format(&self) -> bool {
        u32::from_le_bytes(array_at(&self.root, 16)) < FORMAT_VERSION
    }

    /// Every slot that the checkpoint needs, in order. With the root, they are a copy of it.
    pub fn all_slots(&self) -> Vec<Arc<Slot>> {
        let chunks = self
            .image
            .spaces
            .values()
            .flat_map(|space| &space.table.chunks);
        let mut slots: Vec<_> = chunks
            .flat_map(|chunk| chunk.slots())
            .chain(&self.slots)
            .cloned()
            .collect();
        slots.sort_unstable_by_key(|slot| slot.number());
        slots.dedup_by_key(|slot| slot.number());
        slots
    }

    pub fn load(data: &DataFile) -> Result<Manifest> {
        let malformed = || data.damaged("its manifest is malformed");
        let root = newest_root(data)?;
        let mut claims = SlotClaims::new(data);
        let mut manifest = Manifest {
            root: root.to_vec(),
            ..Manifest::default()
        };
        let input = &mut Decoder(&root[ROOT_HEADER_BYTES..]);
        (manifest.generation, manifest.segment_bytes) =
            input.number().zip(input.number()).ok_or_else(malformed)?;

        let mut next = claims.decode(input).ok_or_else(malformed)?;
        let mut encoded = Vec::new();
        while let Some(slot) = next {
            let mut page = vec![0; PAGE_BYTES];
            data.read(&slot, &mut page)?;
            let input = &mut Decoder(&page);
            next = claims.decode(input).ok_or_else(malformed)?;
            encoded.extend_from_slice(input.bytes().ok_or_else(malformed)?);
            manifest.slots.push(slot);
        }

        // Spaces that shared a chunk when they were saved share it again.
        let mut chunks = BTreeMap::<u32, Arc<Chunk>>::new();
        let mut failure = None;
        let image = Image::decode(&mut Decoder(&encoded), |input| {
            let slot = claims.decode(input)??;
            let number = slot.number();
            if !chunks.contains_key(&number) {
                let chunk = Chunk::load(slot, &mut claims)
                    .map_err(|error| failure = Some(error))
                    .ok()?;
                chunks.extend([(number, Arc::new(chunk))]);
            }
            chunks.get(&number).cloned()
        });
        manifest.image = image.ok_or_else(|| failure.unwrap_or_else(malformed))?;
        claims.finish();
        Ok(manifest)
    }
}

fn write_root(data: &DataFile, copy: usize, root: &[u8]) -> Result<()> {
    data.file.write_at((copy * PAGE_BYTES) as u64, root)?;
    data.file.sync()
}

/// Finds the newest intact root and makes the other copy equal to it, since the slots of an older
/// checkpoint are about to be reused.
fn newest_root(data: &DataFile) -> Result<[u8; ROOT_BYTES]> {
    let mut roots = [[0; ROOT_BYTES]; 2];
    for (copy, root) in roots.iter_mut().enumerate() {
        data.file.read_at((copy * PAGE_BYTES) as u64, root)?;
    }
    let version = |root: &[u8; ROOT_BYTES]| {
        root.starts_with(MAGIC)
            .then(|| u32::from_le_bytes(array_at(root, 16)))
    };
    let generation = |root: &[u8; ROOT_BYTES]| {
        let body = &root[ROOT_HEADER_BYTES..];
        let is_intact = matches!(version(root), Some(1..=FORMAT_VERSION))
            && array_at(root, 20) == crc32fast::hash(body).to_le_bytes();
        Decoder(body).number::<u64>().filter(|_| is_intact)
    };
    let newest = usize::from(generation(&roots[1]) > generation(&roots[0]));
    if generation(&roots[newest]).is_none() {
        return Err(match roots.iter().find_map(version) {
            Some(version) if version > FORMAT_VERSION => {
                Error::newer(&data.file.path, version, FORMAT_VERSION)
            }
            Some(_) => data.damaged("both copies of its root fail their checksums"),
            None => data.damaged("it does not begin as a Lockpoint data file does"),
        });
    }
    if roots[0] != roots[1] {
        data.file.sync()?;
        write_root(data, 1 - newest, &roots[newest])?;
    }
    Ok(roots[newest])
}
