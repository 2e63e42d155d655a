//! A simulated disk that fills up or loses power on cue, and keeps no more than it has promised.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::{File, Folder};

const SECTOR_BYTES: usize = 512;

/// A handle to the simulated disk. Clones refer to the same disk.
#[derive(Clone)]
pub struct FaultyFolder(Arc<Mutex<Disk>>);

type Names = BTreeMap<String, usize>;

struct Disk {
    random: fastrand::Rng,
    inodes: Vec<Inode>,
    /// Each state of the directory since its last sync. A crash may keep any one of them.
    names: Vec<Names>,
    operations: u64,
    power_fails_at: u64,
    /// The operations that find no room.
    full_during: Range<u64>,
}

#[derive(Default)]
struct Inode {
    synced: Vec<u8>,
    unsynced: Vec<Change>,
    current: Vec<u8>,
}

enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

fn write(contents: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    contents.extend_from_slice(&vec![0; end.saturating_sub(contents.len())]);
    contents[offset..end].copy_from_slice(bytes);
}

impl Change {
    fn apply(&self, contents: &mut Vec<u8>) {
        match self {
            Change::Write(offset, bytes) => write(contents, *offset, bytes),
            Change::Truncate(size) => contents.truncate(*size),
        }
    }
}

impl Inode {
    /// The contents after a crash: unsynced changes land in any order, whole, in part or not at all.
    fn survivor(&self, random: &mut fastrand::Rng) -> Vec<u8> {
        let mut contents = self.synced.clone();
        let mut changes: Vec<_> = self.unsynced.iter().collect();
        random.shuffle(&mut changes);
        for change in changes {
            match (change, random.u8(..3)) {
                (_, 0) => {}
                (Change::Write(offset, bytes), 1) => {
                    for (index, sector) in bytes.chunks(SECTOR_BYTES).enumerate() {
                        let kept =
                            [0, sector.len(), random.usize(..sector.len())][random.usize(..3)];
                        write(
                            &mut contents,
                            offset + index * SECTOR_BYTES,
                            &sector[..kept],
                        );
                    }
                }
                _ => change.apply(&mut contents),
            }
        }
        contents
    }
}

impl FaultyFolder {
    pub fn new(seed: u64) -> FaultyFolder {
        FaultyFolder::with(fastrand::Rng::with_seed(seed), Vec::new(), Names::new())
    }

    fn with(random: fastrand::Rng, inodes: Vec<Inode>, names: Names) -> FaultyFolder {
        let disk = Disk {
            random,
            inodes,
            names: vec![names],
            operations: 0,
            power_fails_at: u64::MAX,
            full_during: 0..0,
        };
        FaultyFolder(Arc::new(Mutex::new(disk)))
    }

    /// Lets `operations` more changes or syncs succeed, and fails all that follow.
    pub fn fail_after(&self, operations: u64) {
        let mut disk = self.0.lock();
        disk.power_fails_at = disk.operations + operations;
    }

    /// Lets `operations` more succeed, and refuses the `refused` after those for lack of room.
    pub fn fill_up_after(&self, operations: u64, refused: u64) {
        let mut disk = self.0.lock();
        disk.full_during = disk.operations + operations..disk.operations + operations + refused;
    }

    /// How many changes and syncs have been tried with the power on.
    pub fn operations(&self) -> u64 {
        self.0.lock().operations
    }

    /// Cuts the power, and returns the disk as the next boot finds it.
    pub fn crash(&self) -> FaultyFolder {
        let mut disk = self.0.lock();
        disk.power_fails_at = 0;
        let mut random = disk.random.fork();
        let mut names = disk.names[random.usize(..disk.names.len())].clone();
        let mut inodes = Vec::new();
        for inode in names.values_mut() {
            let synced = disk.inodes[*inode].survivor(&mut random);
            *inode = inodes.len();
            inodes.push(Inode {
                current: synced.clone(),
                unsynced: Vec::new(),
                synced,
            });
        }
        FaultyFolder::with(random, inodes, names)
    }

    /// Counts one operation, unless the power is off.
    fn operate(&self) -> io::Result<MutexGuard<'_, Disk>> {
        let mut disk = self.0.lock();
        if disk.operations >= disk.power_fails_at {
            return Err(io::Error::other("simulated power failure"));
        }
        disk.operations += 1;
        if disk.full_during.contains(&(disk.operations - 1)) {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(disk)
        }
    }
}

impl Disk {
    fn names(&self) -> &Names {
        self.names.last().expect("the directory has a state")
    }

    fn next_names(&mut self) -> &mut Names {
        self.names.push_mut(self.names().clone())
    }
}

impl Folder for FaultyFolder {
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let existing = self.0.lock().names().get(name).copied();
        let inode = match existing {
            Some(inode) => inode,
            None => {
                let mut disk = self.operate()?;
                let inode = disk.inodes.len();
                disk.inodes.push(Inode::default());
                disk.next_names().insert(name.to_owned(), inode);
                inode
            }
        };
        Ok(Arc::new(FaultyFile {
            folder: self.clone(),
            inode,
        }))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.0.lock().names().keys().cloned().collect())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut disk = self.operate()?;
        let names = disk.next_names();
        let inode = names.remove(from).ok_or(io::ErrorKind::NotFound)?;
        names.insert(to.to_owned(), inode);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.operate()?
            .next_names()
            .remove(name)
            .map(drop)
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn sync(&self) -> io::Result<()> {
        let mut disk = self.operate()?;
        disk.names = vec![disk.names().clone()];
        Ok(())
    }

    fn describe(&self, name: &str) -> String {
        format!("simulated:{name}")
    }
}

struct FaultyFile {
    folder: FaultyFolder,
    inode: usize,
}

impl FaultyFile {
    fn change(&self, change: Change) -> io::Result<()> {
        let inode = &mut self.folder.operate()?.inodes[self.inode];
        change.apply(&mut inode.current);
        inode.unsynced.push(change);
        Ok(())
    }
}

impl File for FaultyFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let disk = self.folder.0.lock();
        io::Read::read(
            &mut disk.inodes[self.inode]
                .current
                .get(offset as usize..)
                .unwrap_or_default(),
            buffer,
        )
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.change(Change::Write(offset as usize, bytes.to_vec()))
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.folder.0.lock().inodes[self.inode].current.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.change(Change::Truncate(size as usize))
    }

    fn sync(&self) -> io::Result<()> {
        let inode = &mut self.folder.operate()?.inodes[self.inode];
        for change in inode.unsynced.drain(..) {
            change.apply(&mut inode.synced);
        }
        Ok(())
    }
}
