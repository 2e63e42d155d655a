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
        Maintain,
    }

    enum GrantClass for ast::GrantClass {
        Tables,
        Sequences,
        Routines,
        Types,
        Schemas,
        Databases,
        LargeObjects,
        Settings,
    }
}

/// Grants as a part of other JSON.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub(crate) struct Grants(Vec<Grant>);

impl From<&Vec<live::Grant>> for Grants {
    fn from(grants: &Vec<live::Grant>) -> Grants {
        Grants(Form::of(grants))
    }
}

impl From<Grants> for Vec<live::Grant> {
    fn from(stored: Grants) -> Vec<live::Grant> {
        stored.0.into_live()
    }
}
