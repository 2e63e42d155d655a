//! `moddatetime`: a trigger that keeps the time of a row's last update in one of its columns.

use super::Extension;

pub(super) const EXTENSION: Extension = Extension {
    script: include_str!("moddatetime.sql"),
    ..Extension::new(
        "moddatetime",
        "1.0",
        "functions for tracking last modification time",
    )
};
