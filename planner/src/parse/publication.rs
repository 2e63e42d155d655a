//! `CREATE PUBLICATION` and `ALTER PUBLICATION`.

use lockpoint_types::{Error, Result};

use super::parser::Parser;
use crate::ast::{Ddl, MemberChange, PublicationDdl, PublishedObject, PublishedTable};

impl Parser<'_> {
    pub(super) fn create_publication(&mut self) -> Result<Ddl> {
        self.expect("publication")?;
        let name = self.name()?;
        let all_tables = self.eat("for all tables");
        let members = if !all_tables && self.eat("for") {
            self.published_objects()?
        } else {
            Vec::new()
        };
        let options = self
            .after("with", Self::definition_options)?
            .unwrap_or_default();
        Ok(Ddl::Publication(PublicationDdl::Create {
            name,
            all_tables,
            members,
            options,
        }))
    }

    pub(super) fn alter_publication(&mut self, name: String) -> Result<Ddl> {
        let change = self.expect_one(&[
            ("add", MemberChange::Add),
            ("set", MemberChange::Set),
            ("drop", MemberChange::Drop),
        ])?;
        Ok(Ddl::Publication(
            if change == MemberChange::Set && self.sees("(") {
                PublicationDdl::SetOptions {
                    name,
                    options: self.definition_options()?,
                }
            } else {
                PublicationDdl::ChangeMembers {
                    name,
                    change,
                    members: self.published_objects()?,
                }
            },
        ))
    }

    /// A name without a keyword before it is of the same kind as the last.
    fn published_objects(&mut self) -> Result<Vec<PublishedObject>> {
        let mut are_schemas = None;
        self.list(|parser| {
            are_schemas = parser
                .eat_one(&[("tables in schema", true), ("table", false)])
                .or(are_schemas);
            match are_schemas {
                Some(true) if parser.eat("current_schema") => Ok(PublishedObject::Schema(None)),
                Some(true) => Ok(PublishedObject::Schema(Some(parser.name()?))),
                Some(false) => Ok(PublishedObject::Table(Box::new(parser.published_table()?))),
                None => Err(Error::syntax("invalid publication object list")
                    .detail("The list must begin with TABLE or TABLES IN SCHEMA.")
                    .at(parser.at())),
            }
        })
    }

    fn published_table(&mut self) -> Result<PublishedTable> {
        Ok(PublishedTable {
            table: self.table_name()?,
            columns: self.optional_tuple(Self::name)?,
            filter: self.after("where", |parser| parser.parenthesized(Self::expression))?,
        })
    }
}
