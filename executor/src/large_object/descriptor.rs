//! Open objects, which clients read and write as they would files. The end of the transaction closes them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use lockpoint_planner::catalog::Privilege;
use lockpoint_txn::View;
use lockpoint_types::{Oid, Result, bail, error};

use super::pages::check_position;
use super::{LargeObject, Metadata, sql};
use crate::runner::Runner;

// The modes of `lo_open`, and the origins of `lo_lseek`.
const WRITE: i32 = 0x2_0000;
const READ: i32 = 0x4_0000;
const FROM_START: i32 = 0;
const FROM_HERE: i32 = 1;
const FROM_END: i32 = 2;

/// Each holds memory, and perhaps a snapshot.
const DESCRIPTORS_MAX: usize = 100_000;

struct Descriptor {
    oid: Oid,
    position: Cell<i64>,
    /// One that is only for reading goes on seeing the object as it was when it was opened.
    view: Option<View>,
}

#[derive(Default)]
struct Open(RefCell<Vec<Option<Rc<Descriptor>>>>);

/// The open objects of a transaction, each known by its number.
pub(crate) struct Descriptors<'a> {
    runner: &'a Runner,
    open: Rc<Open>,
}

impl<'a> Descriptors<'a> {
    pub fn of(runner: &'a Runner) -> Self {
        Descriptors {
            runner,
            open: runner.kept_for_transaction(),
        }
    }

    /// Gives the lowest number that is free, as dumps rely on.
    pub fn open(&self, oid: Oid, mode: i32) -> Result<i32> {
        if mode & (READ | WRITE) == 0 {
            bail!(
                INVALID_PARAMETER_VALUE,
                "invalid flags for opening a large object: {mode}"
            );
        }
        let view = (mode & WRITE == 0).then(|| self.runner.statement_view());
        // Drivers open for writing what they only read, so the lock waits for the first write.
        let object = LargeObject::named(self.runner, oid);
        let needed = if view.is_some() {
            &[Privilege::Select]
        } else {
            Metadata::PRIVILEGES
        };
        object.require(
            &sql::within(self.runner, view.clone(), || object.find())?,
            needed,
        )?;
        let mut open = self.open.0.borrow_mut();
        let number = open.iter().position(Option::is_none).unwrap_or(open.len());
        if number == DESCRIPTORS_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a transaction cannot have more than {DESCRIPTORS_MAX} large objects open"
            );
        }
        if number == open.len() {
            open.push(None);
        }
        open[number] = Some(Rc::new(Descriptor {
            oid,
            position: Cell::new(0),
            view,
        }));
        Ok(number as i32)
    }

    fn get(&self, number: i32) -> Result<Rc<Descriptor>> {
        let found = usize::try_from(number)
            .ok()
            .and_then(|place| self.open.0.borrow().get(place)?.clone());
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "invalid large-object descriptor: {number}"
            )
        })
    }

    pub fn close(&self, number: i32) -> Result<()> {
        self.get(number)?;
        self.open.0.borrow_mut()[number as usize] = None;
        Ok(())
    }

    pub(super) fn close_all_on(&self, oid: Oid) {
        for place in self.open.0.borrow_mut().iter_mut() {
            place.take_if(|descriptor| descriptor.oid == oid);
        }
    }

    pub fn tell(&self, number: i32) -> Result<i64> {
        Ok(self.get(number)?.position.get())
    }

    pub fn seek(&self, number: i32, offset: i64, origin: i32) -> Result<i64> {
        let descriptor = self.get(number)?;
        let start = match origin {
            FROM_START => 0,
            FROM_HERE => descriptor.position.get(),
            FROM_END => self.reading(&descriptor, LargeObject::size)?,
            _ => bail!(INVALID_PARAMETER_VALUE, "invalid whence setting: {origin}"),
        };
        let position = start.saturating_add(offset);
        check_position(position)?;
        descriptor.position.set(position);
        Ok(position)
    }

    pub fn read(&self, number: i32, length: i32) -> Result<Vec<u8>> {
        let descriptor = self.get(number)?;
        let bytes = self.reading(&descriptor, |object| {
            object.read(descriptor.position.get(), length.into())
        })?;
        descriptor
            .position
            .update(|position| position + bytes.len() as i64);
        Ok(bytes)
    }

    pub fn write(&self, number: i32, bytes: &[u8]) -> Result<()> {
        let descriptor = self.get(number)?;
        self.writable(&descriptor, number)?
            .write(descriptor.position.get(), bytes)?;
        descriptor
            .position
            .update(|position| position + bytes.len() as i64);
        Ok(())
    }

    pub fn truncate(&self, number: i32, size: i64) -> Result<()> {
        self.writable(&*self.get(number)?, number)?.truncate(size)
    }

    fn reading<T>(&self, descriptor: &Descriptor, body: impl FnOnce(LargeObject<'a>) -> T) -> T {
        let object = LargeObject::named(self.runner, descriptor.oid);
        sql::within(self.runner, descriptor.view.clone(), || body(object))
    }

    fn writable(&self, descriptor: &Descriptor, number: i32) -> Result<LargeObject<'a>> {
        if descriptor.view.is_some() {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "large object descriptor {number} was not opened for writing"
            );
        }
        let object = LargeObject::named(self.runner, descriptor.oid);
        object.lock().map(|_| object)
    }
}
