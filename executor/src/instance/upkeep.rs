//! When a database is [brought up to date](crate::ddl::keep_up): as it opens, before it is rewound to an older
//! snapshot, and after each prepared transaction that stood in the way.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use lockpoint_planner::catalog::Object;
use lockpoint_types::Result;

use super::{Backend, Database, Instance, Unfinished};
use crate::{Client, ConnectRequest, Session, ddl};

/// No client's session has it.
const UPKEEP_PID: i32 = 0;

/// Format 1 printed its constants under the first two, whatever the database's own settings were.
const SETTINGS: [(&str, &str); 4] = [
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("lock_timeout", "10ms"),
    ("client_min_messages", "warning"),
];

impl Instance {
    /// The work runs in a session of its own, which waits and warns through `client`.
    pub(crate) fn keep_up(
        self: &Arc<Self>,
        database: &Arc<Database>,
        client: Rc<dyn Client>,
    ) -> Result<()> {
        let (catalog, _) = database.catalog();
        if catalog
            .objects()
            .any(|object| ddl::needs_upkeep(&catalog, object))
        {
            let request = ConnectRequest {
                user: "postgres".to_owned(),
                database: database.definition().name.clone(),
                settings: SETTINGS
                    .map(|(name, value)| (name.to_owned(), value.to_owned()))
                    .into(),
                address: None,
            };
            let backend = Arc::new(Backend::new(UPKEEP_PID, database.clone(), &request));
            ddl::keep_up(&Session::of_backend(self, backend, &request, client)?)?;
        }
        let (catalog, _) = database.catalog();
        let unpublished = database.unpublished_objects()?;
        let is_held_up = !database.data.prepared().is_empty()
            && catalog
                .objects()
                .chain(&unpublished)
                .any(|object| ddl::needs_upkeep(&catalog, object));
        database.awaits_upkeep.store(is_held_up, Ordering::Release);
        Ok(())
    }
}

impl Database {
    /// Whether some upkeep has to wait for a prepared transaction.
    pub(crate) fn awaits_upkeep(&self) -> bool {
        self.awaits_upkeep.load(Ordering::Acquire)
    }

    /// The definitions that prepared transactions have made.
    pub(crate) fn unpublished_objects(&self) -> Result<Vec<Arc<Object>>> {
        let mut objects = Vec::new();
        for prepared in self.data.prepared() {
            let changes = Unfinished::of(&prepared)?.catalog_changes;
            objects.extend(changes.into_iter().filter_map(|change| change.object));
        }
        Ok(objects)
    }
}
