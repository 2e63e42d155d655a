//! The disk form of privileges, which objects and databases both have. Every name here is part of the format.

use lockpoint_planner::ast;
use lockpoint_planner::catalog as live;
use lockpoint_types::Oid;

use super::form::{Form, enums, structs};

structs! {
    struct Grant for live::Grant {
        grantee: Oid,
        #[serde(default)]
        grantor: Option<Oid>,
        privilege: Privilege,
        column: Option<usize>,
        grantable: bool,
    }

    struct DefaultPrivileges for live::DefaultPrivileges {
        oid: Oid,
        name: String,
        schema: Oid,
        class: GrantClass,
    }
}

enums! {
    #[serde(rename_all = "snake_case")]
    enum Privilege for live::Privilege {
        Insert,
        Select,
        Update,
        Delete,
        Truncate,
        References,
        Trigger,
        Execute,
        Usage,
        Create,
        Temporary,
        Connect,
        Set,
        AlterSystem,
    }

    enum GrantClass for ast::GrantClass {
        Tables,
        Sequences,
        Routines,
        Types,
        Schemas,
        Databases,
    }
}

/// For serde's `with`, where grants are part of other JSON.
pub(crate) mod embedded_grants {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Form, Grant, live};

    type Live = Option<Vec<live::Grant>>;

    pub(crate) fn serialize<S: Serializer>(
        grants: &Live,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        <Option<Vec<Grant>> as Form<Live>>::of(grants).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Live, D::Error> {
        Option::<Vec<Grant>>::deserialize(deserializer).map(Form::into_live)
    }
}
