//! Lock modes, and which of them conflict.

/// PostgreSQL's eight modes for a relation. They guard its definition, not its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TableMode {
    AccessShare,
    RowShare,
    RowExclusive,
    ShareUpdateExclusive,
    Share,
    ShareRowExclusive,
    Exclusive,
    AccessExclusive,
}

/// A row of marks for each mode, and a column for each in the same order. `X` is a conflict.
const TABLE_CONFLICTS: [&[u8; 8]; 8] = [
    b".......X", // access share
    b"......XX", // row share
    b"....XXXX", // row exclusive
    b"...XXXXX", // share update exclusive
    b"..XX.XXX", // share
    b"..XXXXXX", // share row exclusive
    b".XXXXXXX", // exclusive
    b"XXXXXXXX", // access exclusive
];

/// The modes for a key, an interval of keys or all rows of a table. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RowMode {
    /// The key stays, though the other columns may change: a foreign-key check.
    KeyShare,
    Shared,
    /// A search for rows to change. It admits readers but no second searcher, so two such
    /// statements queue where two shared locks would deadlock on the upgrade.
    Update,
    /// A change that leaves the key alone.
    Exclusive,
    /// An insert, a delete, a change of key, or `FOR UPDATE`.
    KeyExclusive,
}

const ROW_CONFLICTS: [&[u8; 5]; 5] = [
    b"....X", // key-share
    b"...XX", // shared
    b"..XXX", // update
    b".XXXX", // exclusive
    b"XXXXX", // key-exclusive
];

/// The two modes of an advisory lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AdvisoryMode {
    Shared,
    Exclusive,
}

/// The mode of a lock of any kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    Table(TableMode),
    Row(RowMode),
    /// Some part of the resource is locked in this mode: a row of a table, or one of the entries
    /// that share a key in an index. Intentions never conflict with one another.
    Intention(RowMode),
}

impl TableMode {
    pub const ALL: [TableMode; 8] = [
        TableMode::AccessShare,
        TableMode::RowShare,
        TableMode::RowExclusive,
        TableMode::ShareUpdateExclusive,
        TableMode::Share,
        TableMode::ShareRowExclusive,
        TableMode::Exclusive,
        TableMode::AccessExclusive,
    ];
}

impl RowMode {
    pub const ALL: [RowMode; 5] = [
        RowMode::KeyShare,
        RowMode::Shared,
        RowMode::Update,
        RowMode::Exclusive,
        RowMode::KeyExclusive,
    ];
}

impl Mode {
    /// Whether two lockers cannot hold these modes on one resource. It is symmetric.
    #[inline]
    pub fn conflicts_with(self, other: Mode) -> bool {
        match (self, other) {
            (Mode::Table(a), Mode::Table(b)) => TABLE_CONFLICTS[a as usize][b as usize] == b'X',
            (Mode::Row(a), Mode::Row(b) | Mode::Intention(b))
            | (Mode::Intention(a), Mode::Row(b)) => ROW_CONFLICTS[a as usize][b as usize] == b'X',
            _ => false,
        }
    }

    /// Whether holding this mode makes `other` needless. Table modes are each held for themselves,
    /// as `pg_locks` shows them.
    #[inline]
    pub fn includes(self, other: Mode) -> bool {
        match (self, other) {
            (Mode::Row(held), Mode::Row(wanted) | Mode::Intention(wanted))
            | (Mode::Intention(held), Mode::Intention(wanted)) => held >= wanted,
            _ => self == other,
        }
    }

    pub fn row_mode(self) -> Option<RowMode> {
        match self {
            Mode::Row(mode) | Mode::Intention(mode) => Some(mode),
            Mode::Table(_) => None,
        }
    }

    /// The same kind of mode, with its row mode changed.
    pub(crate) fn map(self, change: impl FnOnce(RowMode) -> RowMode) -> Mode {
        match self {
            Mode::Row(mode) => Mode::Row(change(mode)),
            Mode::Intention(mode) => Mode::Intention(change(mode)),
            Mode::Table(_) => self,
        }
    }

    /// Whether it allows a change to rows.
    pub fn writes(self) -> bool {
        self.row_mode() >= Some(RowMode::Exclusive)
    }

    /// As `lockpoint.locks` shows it.
    pub fn name(self) -> &'static str {
        const TABLE: [&str; 8] = [
            "access-share",
            "row-share",
            "row-exclusive",
            "share-update-exclusive",
            "share",
            "share-row-exclusive",
            "exclusive",
            "access-exclusive",
        ];
        const ROW: [&str; 5] = [
            "key-share",
            "shared",
            "update",
            "exclusive",
            "key-exclusive",
        ];
        const INTENTION: [&str; 5] = [
            "intent-key-share",
            "intent-shared",
            "intent-update",
            "intent-exclusive",
            "intent-key-exclusive",
        ];
        match self {
            Mode::Table(mode) => TABLE[mode as usize],
            Mode::Row(mode) => ROW[mode as usize],
            Mode::Intention(mode) => INTENTION[mode as usize],
        }
    }
}

/// The modes that one transaction holds on a table and on its rows as a whole.
#[derive(Clone, Copy, Default)]
pub(crate) struct ModeSet {
    table: u8,
    rows: Option<RowMode>,
    intention: Option<RowMode>,
}

impl ModeSet {
    pub fn insert(&mut self, mode: Mode) {
        match mode {
            Mode::Table(mode) => self.table |= 1 << mode as u8,
            Mode::Row(mode) => self.rows = self.rows.max(Some(mode)),
            Mode::Intention(mode) => self.intention = self.intention.max(Some(mode)),
        }
    }

    /// `ACCESS EXCLUSIVE` keeps everyone from the table, so it includes every lock on rows.
    pub fn includes(self, mode: Mode) -> bool {
        match mode {
            Mode::Table(mode) => self.table & (1 << mode as u8) != 0,
            Mode::Row(mode) => {
                self.rows >= Some(mode) || self.includes(Mode::Table(TableMode::AccessExclusive))
            }
            Mode::Intention(mode) => self.intention >= Some(mode) || self.includes(Mode::Row(mode)),
        }
    }
}
