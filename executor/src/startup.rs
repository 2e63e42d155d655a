//! Opening an instance: its store is recovered, its catalogs are read, and each database is brought up to date.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_txn::Store;
use lockpoint_types::Result;

use crate::console::Console;
use crate::instance::{BuiltIns, Instance, Location};
use crate::settings::Settings;
use crate::{session, system};

/// Opens the data, recovering it after a crash, or creates it.
pub fn open(location: &Location, settings: Settings) -> Result<Arc<Instance>> {
    let instance = open_provisionally(location, settings)?;
    instance.confirm()?;
    Ok(instance)
}

/// As [`open`], but new data, and all that is done to it, lasts only after [`Instance::confirm`].
pub fn open_provisionally(location: &Location, settings: Settings) -> Result<Arc<Instance>> {
    crate::package::check_folder(&settings)?;
    open_store(location.open_store(&settings)?, settings)
}

/// As [`open_provisionally`], over a store that is open already.
pub fn open_store(store: Store, settings: Settings) -> Result<Arc<Instance>> {
    let built_ins = BuiltIns {
        catalog: system::first_catalog(settings.postgres),
        library: session::library(),
    };
    let instance = Instance::load(store, settings, built_ins)?;
    for database in instance.databases() {
        let console = Rc::new(Console::default());
        console.set_place(format!("database \"{}\"", database.definition().name));
        session::keep_up(&instance, &database, console)?;
    }
    Ok(instance)
}
