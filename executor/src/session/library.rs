//! The built-in functions of all rooms, in one library.

use std::sync::LazyLock;

use lockpoint_planner::{OWN_FUNCTIONS, STANDARD_HELPERS};
use lockpoint_types::{Builtin, Library, builtins};

use super::{backup, fault, functions, snapshot, text_search};
use crate::operator::{access, write};
use crate::{ddl, encoding, routine, system};

pub(crate) fn library() -> &'static Library {
    static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
        let in_pg_catalog = [
            builtins::all(),
            encoding::FUNCTIONS,
            functions::FUNCTIONS,
            functions::SINCE_16,
            super::large_object::FUNCTIONS,
            text_search::FUNCTIONS,
            routine::FUNCTIONS,
            ddl::EVENT_FUNCTIONS,
            access::advisory::FUNCTIONS,
            backup::FUNCTIONS,
            write::sequence::FUNCTIONS,
            write::sequence::NEWER_FUNCTIONS,
        ];
        let elsewhere = [
            (OWN_FUNCTIONS, backup::OWN_FUNCTIONS),
            (OWN_FUNCTIONS, access::explicit::FUNCTIONS),
            (OWN_FUNCTIONS, snapshot::FUNCTIONS),
            (OWN_FUNCTIONS, fault::FUNCTIONS),
            (
                crate::statement_statistics::EXTENSION,
                crate::statement_statistics::FUNCTIONS,
            ),
            (STANDARD_HELPERS, system::STANDARD_HELPERS),
        ];
        let mut all: Vec<Builtin> = Vec::new();
        for family in in_pg_catalog.into_iter().chain(system::functions()) {
            all.extend(family);
        }
        all.extend(system::view_functions());
        for (home, family) in elsewhere {
            all.extend(family.iter().map(|&function| Builtin {
                extension: Some(home),
                ..function
            }));
        }
        Library::new(all)
    });
    &LIBRARY
}
