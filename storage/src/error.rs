//! What can go wrong, in words that tell an operator what to do.

use std::{fmt, io};

use crate::{KEY_BYTES_MAX, TreeId, VALUE_BYTES_MAX};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// How the message of [`Error::Damaged`] ends.
pub const DAMAGE_ADVICE: &str =
    ". Keep a copy of the data folder, and run lockpoint verify to learn what to restore";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// The operating system refused a file operation.
    Io {
        kind: io::ErrorKind,
        message: String,
    },
    /// A file does not hold what was written to it.
    Damaged(String),
    /// Another process has the folder open.
    InUse(String),
    /// A file that the store did not make has a name that it needs.
    NameTaken(String),
    /// The files were written in a format that this build does not read.
    Format(String),
    /// The archive cannot give what is asked of it. The text says why, and what to do.
    Archive(String),
    /// An earlier failure, described here, stopped the store.
    Stopped(String),
    /// The tree, or its space, has been dropped.
    NoSuchTree(TreeId),
    KeyTooLarge(usize),
    ValueTooLarge(usize),
}

impl Error {
    pub(crate) fn io(action: &str, path: impl fmt::Display, error: io::Error) -> Error {
        Error::Io {
            kind: error.kind(),
            message: format!("could not {action} {path}: {error}"),
        }
    }

    pub(crate) fn newer(path: impl fmt::Display, version: u32, known: u32) -> Error {
        Error::Format(format!(
            "{path} has format version {version}, and this program reads up to version {known}. Use a newer Lockpoint"
        ))
    }

    pub(crate) fn damaged(path: impl fmt::Display, fault: impl fmt::Display) -> Error {
        Error::Damaged(format!("{path} is damaged: {fault}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Io { message, .. } | Error::Format(message) | Error::Archive(message) => {
                f.write_str(message)
            }
            Error::Damaged(what) => write!(f, "{what}{DAMAGE_ADVICE}"),
            Error::InUse(path) => {
                write!(
                    f,
                    "another server is using {path}. Stop it, or choose another data folder"
                )
            }
            Error::NameTaken(path) => {
                write!(
                    f,
                    "{path} is not Lockpoint's file, and Lockpoint needs that name. Move it, or choose another folder"
                )
            }
            Error::Stopped(cause) => {
                write!(
                    f,
                    "storage has stopped: {cause}. Fix the cause and restart; no commit is lost"
                )
            }
            Error::NoSuchTree(tree) => write!(f, "tree {} has been dropped", tree.0),
            Error::KeyTooLarge(bytes) => {
                write!(
                    f,
                    "a key of {bytes} bytes exceeds the maximum of {KEY_BYTES_MAX}"
                )
            }
            Error::ValueTooLarge(bytes) => {
                write!(
                    f,
                    "a value of {bytes} bytes exceeds the maximum of {VALUE_BYTES_MAX}"
                )
            }
        }
    }
}

impl std::error::Error for Error {}
