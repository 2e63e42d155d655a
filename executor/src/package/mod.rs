//! The extensions that can be created: those that are compiled in, and those in the folder of `--extensions`.
//!
//! The folder is laid out as PostgreSQL's: `name.control`, `name--version.sql` to install a version, and
//! `name--from--to.sql` to update one. It is read when a statement asks, so a script can be edited while the server runs.

mod control;
mod versions;

use std::fs;
use std::path::{Path, PathBuf};

use lockpoint_types::extension::{self, Extension};
use lockpoint_types::{Result, bail, error};

pub(crate) use self::control::Control;
pub(crate) use self::versions::Versions;
use crate::settings::Settings;
use crate::text_file;

pub(crate) struct Package {
    pub name: String,
    /// What holds for every version that has no control file of its own.
    pub control: Control,
    source: Source,
}

enum Source {
    CompiledIn(&'static Extension),
    /// Of its scripts.
    Folder(PathBuf),
}

/// One script to run.
pub(crate) struct Step {
    /// None to install.
    pub from: Option<String>,
    pub to: String,
}

fn folder(settings: &Settings) -> Option<&Path> {
    Some(settings.text_of("lockpoint.extensions"))
        .filter(|folder| !folder.is_empty())
        .map(Path::new)
}

/// In order. One that is not UTF-8 is no extension's.
fn file_names(folder: &Path) -> Result<Vec<String>> {
    let unreadable = |cause| {
        error!(
            IO_ERROR,
            "could not read the folder of extensions {}: {cause}",
            folder.display()
        )
    };
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        names.extend(entry.map_err(unreadable)?.file_name().into_string());
    }
    names.sort();
    Ok(names)
}

/// For the server's start.
pub fn check_folder(settings: &Settings) -> Result<()> {
    folder(settings).map_or(Ok(()), |folder| file_names(folder).map(drop))
}

/// Names and versions become parts of file names, and must not lead out of the folder.
pub(crate) fn check_name(text: &str, what: &str) -> Result<()> {
    if text.is_empty()
        || text.contains("--")
        || text.starts_with('-')
        || text.ends_with('-')
        || text.contains(['/', '\\'])
    {
        return Err(error!(INVALID_PARAMETER_VALUE, "invalid extension {what}: \"{text}\"")
            .detail("It must not be empty, begin or end with \"-\", or contain \"--\" or a directory separator."));
    }
    Ok(())
}

impl Package {
    /// One that is compiled in hides the folder's of the same name, which would be written in C.
    pub fn named(settings: &Settings, name: &str) -> Result<Package> {
        if let Some(extension) = extension::named(name) {
            return Ok(Package {
                name: name.to_owned(),
                control: Control::of(extension),
                source: Source::CompiledIn(extension),
            });
        }
        check_name(name, "name")?;
        let file = format!("{name}.control");
        let Some(folder) = folder(settings).filter(|folder| folder.join(&file).is_file()) else {
            let compiled: Vec<&str> = extension::ALL
                .iter()
                .map(|extension| extension.name)
                .collect();
            return Err(error!(FEATURE_NOT_SUPPORTED, "extension \"{name}\" is not available").hint(format!(
                "The extensions are {}, and those written in SQL in the folder that --extensions names.",
                compiled.join(", ")
            )));
        };
        let control = Control::default().amended_by(&folder.join(file))?;
        let scripts = folder.join(control.directory.as_deref().unwrap_or_default());
        Ok(Package {
            name: name.to_owned(),
            control,
            source: Source::Folder(scripts),
        })
    }

    pub fn all(settings: &Settings) -> Result<Vec<Package>> {
        let files = folder(settings)
            .map(file_names)
            .transpose()?
            .unwrap_or_default();
        let in_folder = files
            .iter()
            .filter_map(|file| file.strip_suffix(".control"));
        // A name with `--` is that of one version's control file, and a hidden one is an editor's or an archiver's.
        let in_folder = in_folder.filter(|name| {
            check_name(name, "name").is_ok()
                && !name.starts_with('.')
                && extension::named(name).is_none()
        });
        let names = extension::ALL
            .iter()
            .map(|extension| extension.name)
            .chain(in_folder);
        names.map(|name| Package::named(settings, name)).collect()
    }

    pub fn is_compiled_in(&self) -> bool {
        matches!(self.source, Source::CompiledIn(_))
    }

    pub fn control_of(&self, version: &str) -> Result<Control> {
        if let Source::Folder(folder) = &self.source {
            let own = folder.join(format!("{}--{version}.control", self.name));
            if own.is_file() {
                return self.control.clone().amended_by(&own);
            }
        }
        Ok(self.control.clone())
    }

    pub fn versions(&self) -> Result<Versions> {
        let mut versions = Versions::default();
        match &self.source {
            Source::CompiledIn(extension) => versions.add_script(extension.version),
            Source::Folder(folder) => {
                let prefix = format!("{}--", self.name);
                for file in file_names(folder)? {
                    if let Some(middle) = file
                        .strip_prefix(&prefix)
                        .and_then(|rest| rest.strip_suffix(".sql"))
                    {
                        versions.add_script(middle);
                    }
                }
            }
        }
        Ok(versions)
    }

    /// The version that a statement means. What is compiled in has only one, whichever is asked for.
    pub fn version_for(&self, asked: Option<&str>) -> Result<String> {
        let Some(version) = asked
            .filter(|_| !self.is_compiled_in())
            .or(self.control.default_version.as_deref())
        else {
            bail!(
                INVALID_PARAMETER_VALUE,
                "version to install must be specified"
            );
        };
        check_name(version, "version name")?;
        Ok(version.to_owned())
    }

    pub fn script_name(&self, Step { from, to }: &Step) -> String {
        match from {
            Some(from) => format!("{}--{from}--{to}.sql", self.name),
            None => format!("{}--{to}.sql", self.name),
        }
    }

    pub fn script(&self, step: &Step, control: &Control) -> Result<String> {
        let path = match &self.source {
            Source::CompiledIn(extension) => return Ok(extension.script.to_owned()),
            Source::Folder(folder) => folder.join(self.script_name(step)),
        };
        match control
            .encoding
            .filter(|&encoding| encoding != Default::default())
        {
            Some(encoding) => Ok(text_file::tidy(
                encoding
                    .decode(&text_file::read_bytes(&path)?)?
                    .into_owned(),
            )),
            None => text_file::read(&path),
        }
    }
}
