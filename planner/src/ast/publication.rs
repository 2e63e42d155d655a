//! Statements about publications.

use super::{Expr, NamedOption, TableName};

#[derive(Clone, Debug, PartialEq)]
pub enum PublicationDdl {
    Create {
        name: String,
        all_tables: bool,
        members: Vec<PublishedObject>,
        options: Vec<NamedOption>,
    },
    ChangeMembers {
        name: String,
        change: MemberChange,
        members: Vec<PublishedObject>,
    },
    SetOptions {
        name: String,
        options: Vec<NamedOption>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberChange {
    Add,
    Set,
    Drop,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PublishedObject {
    Table(Box<PublishedTable>),
    /// `TABLES IN SCHEMA`; none for `CURRENT_SCHEMA`.
    Schema(Option<String>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct PublishedTable {
    pub table: TableName,
    /// Empty for all.
    pub columns: Vec<String>,
    pub filter: Option<Expr>,
}
