//! Format 1 kept all roles in the label of a space without data. That space becomes the shared catalog.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_txn::{Connection, Isolation, Manager};
use lockpoint_types::{DefaultEnv, Oid, Result, Type, Value, io};
use serde::Deserialize;

use super::{SharedChange, disk};
use crate::instance;
use crate::instance::Label;
use crate::lock_text::OrSql;
use crate::settings::Settings;

#[derive(Deserialize)]
pub struct Role {
    oid: Oid,
    name: String,
    attributes: Vec<disk::Attribute>,
    connection_limit: i32,
    /// As the statement had it, unchecked.
    valid_until: Option<String>,
    member_of: BTreeMap<Oid, bool>,
    settings: Vec<(String, String)>,
    comment: Option<String>,
}

/// Writes the roles to the tree, and then replaces the label. After a crash between the two it is all done again.
pub fn migrate(
    manager: &Manager,
    holder: &Arc<lockpoint_txn::Database>,
    roles: Vec<Role>,
    settings: &Settings,
) -> Result<()> {
    let env = DefaultEnv {
        formats: settings.formats,
        time_zone: settings.time_zone.clone(),
        ..DefaultEnv::default()
    };
    let changes: Vec<_> = roles
        .into_iter()
        .map(|role| SharedChange::PutRole(Arc::new(role.converted(&env))))
        .collect();
    let transaction = Connection::new(holder.clone(), 0).begin(Isolation::ReadCommitted);
    super::write(holder.space(), &transaction, &changes)?;
    // The label's record comes later in the log, so its sync serves this commit too.
    transaction.commit().or_sql()?;
    transaction.end().or_sql()?;
    manager
        .relabel_database(holder, &Label::Shared.to_bytes())
        .or_sql()
}

impl Role {
    fn converted(self, env: &DefaultEnv) -> instance::Role {
        // Text that is no time never had a meaning: it only made `pg_roles` fail.
        let time = |text: String| match io::parse_text(&text, Type::TIMESTAMPTZ, -1, env) {
            Ok(Value::TimestampTz(time)) => Some(time),
            _ => None,
        };
        instance::Role {
            oid: self.oid,
            name: self.name,
            attributes: self.attributes.into_iter().map(Into::into).collect(),
            connection_limit: self.connection_limit,
            valid_until: self.valid_until.and_then(time),
            password: None,
            settings_in: BTreeMap::new(),
            grants_on_settings: BTreeMap::new(),
            member_of: self
                .member_of
                .into_iter()
                .map(|(group, admin_option)| instance::Membership::new(group, admin_option))
                .collect(),
            settings: self.settings,
            comment: self.comment,
        }
    }
}
