//! Large objects: strings of bytes that are named by an OID, and read and written in parts.
//!
//! They are rows of `lockpoint.large_objects` and `pg_largeobject`, and this room reaches those by SQL. So they are
//! logged, locked, rolled back and cloned as any rows are, under every protocol.
//!
//! Invariant: whoever changes an object's pages first locks its own row. Two writers then cannot interleave between
//! reading a page and writing it back.

mod descriptor;
mod pages;
mod sql;
mod tables;

use lockpoint_planner::catalog::{Extent, Privilege};
use lockpoint_types::{Oid, Result, Value, bail};

pub(crate) use self::descriptor::Descriptors;
pub(crate) use self::tables::{create_tables, has_tables};
use crate::instance::disk;
use crate::runner::Runner;
pub(crate) use crate::system::large_objects::Metadata;

#[derive(Clone, Copy)]
pub(crate) struct LargeObject<'a> {
    runner: &'a Runner,
    pub oid: Oid,
}

impl<'a> LargeObject<'a> {
    /// An empty object. With 0 for `wanted`, it gets an OID that is free. The [tables](create_tables) must exist.
    pub fn create(runner: &'a Runner, wanted: Oid) -> Result<Self> {
        const INSERT: &str = "INSERT INTO lockpoint.large_objects VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING loid";
        loop {
            let oid = if wanted == 0 {
                runner.instance.shared.new_oid()?
            } else {
                wanted
            };
            let object = LargeObject { runner, oid };
            if !object
                .run(INSERT, [Value::Oid(runner.current_role())])?
                .is_empty()
            {
                return Ok(object);
            }
            if wanted != 0 {
                bail!(UNIQUE_VIOLATION, "large object {wanted} already exists");
            }
            runner.check_interrupts()?;
        }
    }

    /// An object that may not exist.
    pub fn named(runner: &'a Runner, oid: Oid) -> Self {
        LargeObject { runner, oid }
    }

    pub fn for_reading(runner: &'a Runner, oid: Oid) -> Result<Self> {
        let object = LargeObject { runner, oid };
        object
            .require(&object.find()?, &[Privilege::Select])
            .map(|()| object)
    }

    pub fn for_writing(runner: &'a Runner, oid: Oid) -> Result<Self> {
        let object = LargeObject { runner, oid };
        object
            .require(&object.lock()?, Metadata::PRIVILEGES)
            .map(|()| object)
    }

    /// [`LargeObject::lock`], for what only the owner may do.
    pub fn lock_as_owner(self) -> Result<Metadata> {
        let metadata = self.lock()?;
        if !self.runner.has_rights_of(metadata.owner) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must be owner of large object {}",
                self.oid
            );
        }
        Ok(metadata)
    }

    /// Keeps other writers off the object until the transaction ends.
    pub fn lock(self) -> Result<Metadata> {
        self.metadata("SELECT * FROM lockpoint.large_objects WHERE loid = $1 FOR NO KEY UPDATE")
    }

    fn find(self) -> Result<Metadata> {
        self.metadata("SELECT * FROM lockpoint.large_objects WHERE loid = $1")
    }

    fn metadata(self, query: &'static str) -> Result<Metadata> {
        if has_tables(self.runner)
            && let [row] = &self.run(query, [])?[..]
        {
            return Metadata::of(row);
        }
        bail!(UNDEFINED_OBJECT, "large object {} does not exist", self.oid)
    }

    fn require(self, metadata: &Metadata, privileges: &[Privilege]) -> Result<()> {
        if let Some(rights) = self.runner.limited_rights()
            && !privileges
                .iter()
                .all(|&it| rights.holds(&metadata.acl(), it, &Extent::Whole))
        {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied for large object {}",
                self.oid
            );
        }
        Ok(())
    }

    pub fn unlink(self) -> Result<()> {
        self.lock_as_owner()?;
        self.run("DELETE FROM lockpoint.large_objects WHERE loid = $1", [])?;
        self.run("DELETE FROM pg_catalog.pg_largeobject WHERE loid = $1", [])?;
        Descriptors::of(self.runner).close_all_on(self.oid);
        self.set_comment(None)
    }

    /// The object must be locked.
    pub fn set_metadata(self, metadata: Metadata) -> Result<()> {
        const UPDATE: &str =
            "UPDATE lockpoint.large_objects SET owner = $2, grants = $3 WHERE loid = $1";
        let grants = metadata.grants.map(disk::encode_grants).transpose()?;
        self.run(UPDATE, [Value::Oid(metadata.owner), grants.into()])
            .map(drop)
    }

    /// The object must be locked.
    pub fn set_comment(self, comment: Option<&str>) -> Result<()> {
        const FIND: &str = "SELECT FROM lockpoint.large_object_comments WHERE loid = $1";
        // It looks first, so as not to wait for the readers of `pg_description` where there is nothing to delete.
        if !self.run(FIND, [])?.is_empty() {
            self.run(
                "DELETE FROM lockpoint.large_object_comments WHERE loid = $1",
                [],
            )?;
        }
        if let Some(comment) = comment {
            self.run(
                "INSERT INTO lockpoint.large_object_comments VALUES ($1, $2)",
                [comment.into()],
            )?;
        }
        Ok(())
    }
}
