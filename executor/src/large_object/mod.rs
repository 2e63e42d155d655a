//! Large objects: strings of bytes that are named by an OID, and read and written in parts.
//!
//! They are rows of `pg_largeobject_metadata` and `pg_largeobject`, and this room reaches those by SQL. So they are
//! logged, locked, rolled back and cloned as any rows are, under every protocol.
//!
//! Invariant: whoever changes an object's pages first locks its row of metadata. Two writers then cannot interleave
//! between reading a page and writing it back.

mod descriptor;
mod pages;
mod sql;
mod tables;

use lockpoint_types::{Error, Oid, Result, Value, error};

pub(crate) use self::descriptor::Descriptors;
pub(crate) use self::tables::{create_tables, has_tables};
use crate::runner::Runner;

/// An object that was there when it was looked for.
#[derive(Clone, Copy)]
pub(crate) struct LargeObject<'a> {
    runner: &'a Runner,
    pub oid: Oid,
}

fn missing(oid: Oid) -> Error {
    error!(UNDEFINED_OBJECT, "large object {oid} does not exist")
}

impl<'a> LargeObject<'a> {
    /// An empty object. With 0 for `wanted`, it gets an OID that is free. The [tables](create_tables) must exist.
    pub fn create(runner: &'a Runner, wanted: Oid) -> Result<Self> {
        const INSERT: &str = "INSERT INTO pg_catalog.pg_largeobject_metadata VALUES ($1, $2)";
        const INSERT_IF_FREE: &str = "INSERT INTO pg_catalog.pg_largeobject_metadata VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING oid";
        let owner = Value::Oid(runner.current_role());
        if wanted != 0 {
            let object = LargeObject {
                runner,
                oid: wanted,
            };
            return object.run(INSERT, [owner]).map(|_| object);
        }
        loop {
            let object = LargeObject {
                runner,
                oid: runner.instance.shared.new_oid()?,
            };
            if !object.run(INSERT_IF_FREE, [owner.clone()])?.is_empty() {
                return Ok(object);
            }
            runner.check_interrupts()?;
        }
    }

    pub fn for_reading(runner: &'a Runner, oid: Oid) -> Result<Self> {
        Self::find(
            runner,
            oid,
            "SELECT FROM pg_catalog.pg_largeobject_metadata WHERE oid = $1",
        )
    }

    pub fn for_writing(runner: &'a Runner, oid: Oid) -> Result<Self> {
        Self::find(
            runner,
            oid,
            "SELECT FROM pg_catalog.pg_largeobject_metadata WHERE oid = $1 FOR NO KEY UPDATE",
        )
    }

    fn find(runner: &'a Runner, oid: Oid, query: &'static str) -> Result<Self> {
        let object = LargeObject { runner, oid };
        if !has_tables(runner) || object.run(query, [])?.is_empty() {
            return Err(missing(oid));
        }
        Ok(object)
    }

    pub fn unlink(self) -> Result<()> {
        self.run(
            "DELETE FROM pg_catalog.pg_largeobject_metadata WHERE oid = $1",
            [],
        )?;
        self.run("DELETE FROM pg_catalog.pg_largeobject WHERE loid = $1", [])?;
        Descriptors::of(self.runner).close_all_on(self.oid);
        self.set_comment(None)
    }

    pub fn set_owner(self, owner: Oid) -> Result<()> {
        const UPDATE: &str =
            "UPDATE pg_catalog.pg_largeobject_metadata SET lomowner = $2 WHERE oid = $1";
        self.run(UPDATE, [Value::Oid(owner)]).map(drop)
    }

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
