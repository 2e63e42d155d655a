//! `CREATE EXTENSION` and `ALTER EXTENSION`.

use lockpoint_types::Result;

use super::parser::Parser;
use crate::ast::{CreateExtension, Ddl, ExtensionChange};

impl Parser<'_> {
    pub(super) fn create_extension(&mut self) -> Result<Ddl> {
        self.expect("extension")?;
        let mut create = CreateExtension {
            if_not_exists: self.eat("if not exists"),
            name: self.name()?,
            schema: None,
            version: None,
            cascade: false,
        };
        self.eat("with");
        while !self.at_statement_end() {
            if self.eat("schema") {
                create.schema = Some(self.name()?);
            } else if self.eat("version") {
                create.version = Some(self.word_or_string()?);
            } else {
                self.refuse("from", "CREATE EXTENSION ... FROM")?;
                self.expect("cascade")?;
                create.cascade = true;
            }
        }
        Ok(Ddl::CreateExtension(create))
    }

    pub(super) fn alter_extension(&mut self, name: String) -> Result<Ddl> {
        let change = if self.eat("update") {
            ExtensionChange::Update(self.after("to", Self::word_or_string)?)
        } else {
            let adds = self.expect_one(&[("add", true), ("drop", false)])?;
            self.refuse_object_kind("ALTER EXTENSION with")?;
            let kind = self.object_kind()?;
            let member = Box::new(self.object_name(kind)?);
            if adds {
                ExtensionChange::Add(member)
            } else {
                ExtensionChange::Drop(member)
            }
        };
        Ok(Ddl::AlterExtension { name, change })
    }
}
