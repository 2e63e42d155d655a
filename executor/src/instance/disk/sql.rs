//! The disk form of [stored SQL](lockpoint_planner::stored). Every name here is part of the format.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use lockpoint_planner::{ast, stored as live, tree};
use lockpoint_types::Oid;
use serde::{Deserialize, Serialize};

use super::form::{Form, Pair, enums, structs};

#[derive(Serialize, Deserialize)]
#[serde(untagged, deny_unknown_fields)]
pub(super) enum Sql {
    /// As format 1 has it. It stays so only where it does not bind.
    Text(String),
    Resolved {
        parts: Vec<Part>,
        reliance: Reliance,
    },
}

impl Form<live::StoredSql> for Sql {
    fn of(sql: &live::StoredSql) -> Sql {
        match &sql.reliance {
            Some(reliance) => Sql::Resolved {
                parts: sql.parts.iter().map(Form::of).collect(),
                reliance: Form::of(reliance),
            },
            None => Sql::Text(sql.as_text().unwrap_or_default().to_owned()),
        }
    }

    fn into_live(self) -> live::StoredSql {
        match self {
            Sql::Text(text) => live::StoredSql::text(text),
            Sql::Resolved { parts, reliance } => live::StoredSql {
                parts: parts.into_iter().map(Form::into_live).collect(),
                reliance: Some(reliance.into_live()),
            },
        }
    }
}

/// Bytes, in base 64.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(super) struct Bytes(Vec<u8>);

impl From<Bytes> for String {
    fn from(bytes: Bytes) -> String {
        STANDARD_NO_PAD.encode(bytes.0)
    }
}

impl TryFrom<String> for Bytes {
    type Error = base64::DecodeError;

    fn try_from(text: String) -> Result<Bytes, Self::Error> {
        STANDARD_NO_PAD.decode(text).map(Bytes)
    }
}

impl Form<Vec<u8>> for Bytes {
    fn of(live: &Vec<u8>) -> Bytes {
        Bytes(live.clone())
    }

    fn into_live(self) -> Vec<u8> {
        self.0
    }
}

structs! {
    struct Reliance for live::Reliance {
        casts: Vec<Oid>,
        keys: Vec<Oid>,
    }

    struct SourceLabel for live::SourceLabel {
        number: u32,
        aliases: Vec<Pair<ColumnId, String>>,
        lock: Option<RowLock>,
    }

    struct RowLock for tree::RowLock {
        strength: LockStrength,
        wait: LockWait,
        depth: u32,
    }

    struct Constant for live::Constant {
        ty: Oid,
        encoded: Bytes,
    }

    struct BuiltinId for live::BuiltinId {
        name: String,
        parameters: Vec<Oid>,
        extension: Option<String>,
    }
}

enums! {
    enum Part for live::Part {
        Syntax(syntax: String),
        Name(name: Name),
        Reference(reference: Reference),
    }

    enum Name for live::Name {
        Object(oid: Oid),
        Column { relation: Oid, position: usize },
        Type { ty: Oid, typmod: i32 },
    }

    enum Reference for live::Reference {
        Source(label: SourceLabel),
        Column { source: u32, column: ColumnId },
        Constant(constant: Constant),
        Function { function: Routine, in_sql_syntax: bool },
        Operator { operator: BuiltinId, quantifier: Option<Quantifier> },
        DefinedOperator { operator: Oid, quantifier: Option<Quantifier> },
        Constructor(ty: Oid),
        Cast { ty: Oid, typmod: i32, form: CastForm },
        Using,
    }

    enum ColumnId for live::ColumnId {
        Of { relation: Oid, position: usize, repeat: usize },
        Named(name: String),
        Own(place: usize),
        WholeRow,
    }

    enum Routine for live::Routine {
        Defined(oid: Oid),
        BuiltIn(builtin: BuiltinId),
    }

    enum CastForm for live::CastForm {
        Implied,
        Written,
        Call,
    }

    enum Quantifier for ast::Quantifier {
        Any,
        All,
    }

    enum LockStrength for ast::LockStrength {
        KeyShare,
        Share,
        NoKeyUpdate,
        Update,
    }

    enum LockWait for ast::LockWait {
        Block,
        SkipLocked,
        NoWait,
    }
}
