//! The statements that define text search configurations and dictionaries.

use super::{NamedOption, QualifiedName};

#[derive(Clone, Debug, PartialEq)]
pub enum TextSearchDdl {
    CreateConfiguration {
        name: QualifiedName,
        source: ConfigurationSource,
    },
    CreateDictionary {
        name: QualifiedName,
        template: QualifiedName,
        options: Vec<NamedOption>,
    },
    /// No token types stand for all of them.
    AlterConfiguration {
        name: QualifiedName,
        token_types: Vec<String>,
        change: MappingChange,
    },
    /// An option without a value is removed.
    AlterDictionary {
        name: QualifiedName,
        options: Vec<NamedOption>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConfigurationSource {
    Parser(QualifiedName),
    Copy(QualifiedName),
}

#[derive(Clone, Debug, PartialEq)]
pub enum MappingChange {
    Add(Vec<QualifiedName>),
    Set(Vec<QualifiedName>),
    Replace {
        old: QualifiedName,
        new: QualifiedName,
    },
    Drop {
        if_exists: bool,
    },
}
