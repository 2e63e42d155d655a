//! The disk form of a database's definitions.
//!
//! A row of the catalog is JSON: `{"format": 2, "object": …}`. The types in [`object`] and [`sql`] *are* that format,
//! and are kept apart from the planner's so that those can change freely. A field that is added there does not compile
//! until it has a form here.
//!
//! The format grows without a new version: a later release adds variants, and fields that are left out while they have
//! their default. Whatever a reader does not know it refuses, so nothing is ever passed over.

mod form;
mod format_1;
mod hierarchy;
mod object;
mod privilege;
mod recorded;
mod sql;
mod text_search;

use lockpoint_planner::catalog::{Grant, Object};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{Error, Result, error};
use serde::{Deserialize, Serialize};

use self::form::Form;
pub(super) use self::privilege::Grants;
use super::decode;

const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Row {
    format: u32,
    object: object::Object,
}

/// What every format has in common. The first had no number.
#[derive(Deserialize)]
struct Header {
    format: Option<u32>,
}

pub(crate) fn encode_object(object: &Object) -> Result<String> {
    let row = Row {
        format: FORMAT,
        object: Form::of(object),
    };
    serde_json::to_string(&row).map_err(|cause| Error::internal(cause.to_string()))
}

pub(crate) fn decode_object(json: &[u8]) -> Result<Object> {
    let object = match decode::<Header>(json)?.format {
        None => format_1::read(json)?,
        Some(FORMAT) => decode::<Row>(json)?.object,
        Some(newer) => {
            return Err(error!(
                DATA_CORRUPTED,
                "a definition has format {newer}, and this program reads up to {FORMAT}"
            )
            .hint("Use a newer Lockpoint."));
        }
    };
    Ok(object.into_live())
}

/// The privileges on a large object, which its row holds as JSON.
pub(crate) fn encode_grants(grants: Vec<Grant>) -> Result<String> {
    let form: Vec<privilege::Grant> = Form::of(&grants);
    serde_json::to_string(&form).map_err(|cause| Error::internal(cause.to_string()))
}

pub(crate) fn decode_grants(json: &str) -> Result<Vec<Grant>> {
    decode::<Vec<privilege::Grant>>(json.as_bytes()).map(Form::into_live)
}

/// For serde's `with`, where a row of the catalog is part of other JSON.
pub(super) mod embedded {
    use std::sync::Arc;

    use lockpoint_planner::catalog::Object;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
    use serde_json::value::RawValue;

    pub(crate) fn serialize<S: Serializer>(
        object: &Option<Arc<Object>>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        let json = object.as_deref().map(super::encode_object).transpose();
        let json = json.map_err(|error| ser::Error::custom(error.message()))?;
        json.map(RawValue::from_string)
            .transpose()
            .map_err(ser::Error::custom)?
            .serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<Arc<Object>>, D::Error> {
        let Some(json) = Option::<Box<RawValue>>::deserialize(deserializer)? else {
            return Ok(None);
        };
        let object = super::decode_object(json.get().as_bytes());
        object
            .map(|object| Some(Arc::new(object)))
            .map_err(|error| de::Error::custom(error.message()))
    }
}

/// For serde's `with`, where stored SQL is part of other JSON.
pub(crate) mod embedded_sql {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::sql::Sql;
    use super::{Form, StoredSql};

    pub(crate) fn serialize<S: Serializer>(
        pieces: &[StoredSql],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        pieces
            .iter()
            .map(Form::of)
            .collect::<Vec<Sql>>()
            .serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Vec<StoredSql>, D::Error> {
        Vec::<Sql>::deserialize(deserializer).map(Form::into_live)
    }
}
