//! Whole statements, and those that act on the session rather than on the schema.

use std::ops::Range;

use super::{Ddl, Dml, Expr, FunctionCall, Ident, QualifiedName, Query, TypeName};

/// A statement and the bytes of the source that it spans, without its semicolon.
#[derive(Clone, Debug, PartialEq)]
pub struct Parsed {
    pub statement: Statement,
    pub range: Range<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Dml(Dml),
    Ddl(Box<Ddl>),
    Database(DatabaseStatement),
    Transaction(TransactionStatement),
    Set(Set),
    /// `SET TRANSACTION`, or `SET SESSION CHARACTERISTICS AS TRANSACTION` if `as_default`.
    /// `SET TRANSACTION SNAPSHOT`.
    SetSnapshot(String),
    SetTransaction {
        modes: Vec<TransactionMode>,
        as_default: bool,
    },
    /// No names means `ALL`.
    SetConstraints {
        names: Vec<QualifiedName>,
        deferred: bool,
    },
    /// `None` is `SHOW ALL`.
    Show(Option<String>),
    Explain {
        options: Vec<NamedOption>,
        statement: Box<Statement>,
    },
    Prepare {
        name: String,
        parameter_types: Vec<TypeName>,
        statement: Dml,
    },
    Execute(Execute),
    /// `None` is `ALL`, here and in `Close` and `Unlisten`.
    Deallocate(Option<String>),
    Declare(Box<DeclareCursor>),
    /// `FETCH`, or `MOVE` if `discard`.
    Fetch {
        cursor: String,
        direction: FetchDirection,
        discard: bool,
    },
    Close(Option<String>),
    Copy(Box<Copy>),
    Listen(String),
    Unlisten(Option<String>),
    Notify {
        channel: String,
        payload: String,
    },
    Discard(Discard),
    Lock {
        tables: Vec<super::TableName>,
        mode: TableLockMode,
        nowait: bool,
    },
    Maintenance(Maintenance),
    Checkpoint,
    /// A `DO` block, in PL/pgSQL.
    Do(String),
    Call(Box<FunctionCall>),
}

/// `name [value]` or `name [= value]` in a list of options.
#[derive(Clone, Debug, PartialEq)]
pub struct NamedOption {
    pub name: String,
    pub value: OptionValue,
    pub at: u32,
}

impl NamedOption {
    /// Fails if one of the `earlier` options has its name.
    pub fn check_not_among(&self, earlier: &[NamedOption]) -> lockpoint_types::Result<()> {
        if earlier.iter().any(|other| other.name == self.name) {
            return Err(
                lockpoint_types::Error::syntax("conflicting or redundant options").at(self.at),
            );
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum OptionValue {
    Absent,
    /// A word, a number or a string.
    Text(String),
    Star,
    List(Vec<String>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TransactionStatement {
    /// `BEGIN`, or `START TRANSACTION` if `start`: they differ in their command tags.
    Begin {
        modes: Vec<TransactionMode>,
        start: bool,
    },
    Commit {
        chain: bool,
    },
    Rollback {
        chain: bool,
    },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    Prepare(String),
    CommitPrepared(String),
    RollbackPrepared(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionMode {
    Isolation(IsolationLevel),
    ReadOnly(bool),
    Deferrable(bool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IsolationLevel {
    ReadUncommitted,
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

impl IsolationLevel {
    pub const ALL: [Self; 4] = [
        Self::ReadUncommitted,
        Self::ReadCommitted,
        Self::RepeatableRead,
        Self::Serializable,
    ];

    /// As SQL and the `transaction_isolation` setting spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::ReadUncommitted => "read uncommitted",
            Self::ReadCommitted => "read committed",
            Self::RepeatableRead => "repeatable read",
            Self::Serializable => "serializable",
        }
    }
}

/// `SET` or `RESET`. Special forms such as `SET TIME ZONE` arrive under the name of their setting.
#[derive(Clone, Debug, PartialEq)]
pub struct Set {
    pub change: SettingChange,
    pub local: bool,
    /// Written as `RESET`, which has its own command tag.
    pub reset: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SettingChange {
    To {
        name: String,
        values: Vec<SettingValue>,
    },
    FromCurrent(String),
    Default(String),
    DefaultAll,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SettingValue {
    /// A word or a string. Lists of names, such as `search_path`, quote it as an identifier.
    Text(String),
    Number(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Execute {
    pub name: String,
    pub args: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeclareCursor {
    pub name: String,
    pub binary: bool,
    pub scroll: Option<bool>,
    pub hold: bool,
    pub query: Query,
}

/// `ALL` is a count of `i64::MAX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchDirection {
    Forward(i64),
    Backward(i64),
    Absolute(i64),
    Relative(i64),
}

/// `COPY` to or from the client. The old option syntax arrives in the new one's terms.
#[derive(Clone, Debug, PartialEq)]
pub struct Copy {
    pub direction: CopyDirection,
    pub options: Vec<NamedOption>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum CopyDirection {
    In {
        table: QualifiedName,
        columns: Vec<Ident>,
        filter: Option<Expr>,
    },
    OutOfTable {
        table: QualifiedName,
        columns: Vec<Ident>,
    },
    OutOfQuery(Dml),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discard {
    All,
    Plans,
    Sequences,
    Temporary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableLockMode {
    AccessShare,
    RowShare,
    RowExclusive,
    ShareUpdateExclusive,
    Share,
    ShareRowExclusive,
    Exclusive,
    AccessExclusive,
}

/// `VACUUM`, or `ANALYZE` if not `vacuum`. Keywords such as `FULL` arrive as options.
#[derive(Clone, Debug, PartialEq)]
pub struct Maintenance {
    pub vacuum: bool,
    pub options: Vec<NamedOption>,
    /// Tables and some of their columns; empty for all tables.
    pub tables: Vec<(QualifiedName, Vec<Ident>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum DatabaseStatement {
    Create {
        name: String,
        options: Vec<NamedOption>,
    },
    Drop {
        name: String,
        if_exists: bool,
        force: bool,
    },
    Alter {
        name: String,
        change: DatabaseChange,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum DatabaseChange {
    Rename(String),
    Owner(super::RoleName),
    Setting(SettingChange),
    Options(Vec<NamedOption>),
}
