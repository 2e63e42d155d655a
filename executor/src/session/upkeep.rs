//! When a database is [brought up to date](crate::ddl::keep_up): as it opens, before it is rewound to an older
//! snapshot, and after each prepared transaction that stood in the way.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_types::Result;

use super::Session;
use crate::context::Client;
use crate::ddl;
use crate::instance::{Backend, ConnectRequest, Database, Instance};

/// No client's session has it.
const UPKEEP_PID: i32 = 0;

/// Format 1 printed its constants under the first two, whatever the database's own settings were.
const SETTINGS: [(&str, &str); 4] = [
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("lock_timeout", "10ms"),
    ("client_min_messages", "warning"),
];

/// A session in which the server itself works. It is in no list of sessions, and takes no client's place.
pub(super) fn own_session(
    instance: &Arc<Instance>,
    database: &Arc<Database>,
    client: Rc<dyn Client>,
    settings: &[(&str, &str)],
) -> Result<Rc<Session>> {
    let request = ConnectRequest {
        user: "postgres".to_owned(),
        database: database.definition().name.clone(),
        settings: settings
            .iter()
            .map(|&(name, value)| (name.to_owned(), value.to_owned()))
            .collect(),
        address: None,
    };
    let backend = Arc::new(Backend::new(
        UPKEEP_PID,
        database.clone(),
        crate::instance::BOOTSTRAP_ROLE,
        &request,
    ));
    Session::of_backend(instance, backend, &request, client)
}

/// The work runs in a session of its own, which waits and warns through `client`.
pub(crate) fn keep_up(
    instance: &Arc<Instance>,
    database: &Arc<Database>,
    client: Rc<dyn Client>,
) -> Result<()> {
    let (catalog, _) = database.catalog();
    if catalog
        .objects()
        .any(|object| ddl::needs_upkeep(&catalog, object, instance.settings.postgres))
    {
        let session = own_session(instance, database, client, &SETTINGS)?;
        ddl::keep_up(&session)?;
    }
    let (catalog, _) = database.catalog();
    let unpublished = database.unpublished_objects()?;
    let is_held_up = !database.data.prepared().is_empty()
        && catalog
            .objects()
            .chain(&unpublished)
            .any(|object| ddl::needs_upkeep(&catalog, object, instance.settings.postgres));
    database.set_awaits_upkeep(is_held_up);
    Ok(())
}
