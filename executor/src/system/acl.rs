//! Recorded privileges as `aclitem`s: `grantee=letters/grantor`, where no grantee means everyone.

use lockpoint_planner::catalog::{Grant, Object, PUBLIC_ROLE};
use lockpoint_types::{Array, Error, Oid, Result, Type, Value};

use super::reader::Reader;

/// In the order in which they are printed.
pub(super) const LETTERS: [(char, &str); 14] = [
    ('a', "insert"),
    ('r', "select"),
    ('w', "update"),
    ('d', "delete"),
    ('D', "truncate"),
    ('x', "references"),
    ('t', "trigger"),
    ('X', "execute"),
    ('U', "usage"),
    ('C', "create"),
    ('T', "temporary"),
    ('c', "connect"),
    ('s', "set"),
    ('A', "alter system"),
];

impl Reader<'_> {
    /// Null while the object has the privileges that it started with.
    pub fn acl_of(&self, object: &Object) -> Result<Option<Array>> {
        let grants = object.grants.iter().filter(|grant| grant.column.is_none());
        object
            .explicit_grants
            .then(|| self.acl(grants, object.owner))
            .transpose()
    }

    pub fn acl_of_column(&self, object: &Object, position: usize) -> Result<Option<Array>> {
        let acl = self.acl(
            object
                .grants
                .iter()
                .filter(|grant| grant.column == Some(position)),
            object.owner,
        )?;
        Ok(Some(acl).filter(|acl| !acl.is_empty()))
    }

    /// One item for each grantee, in the order in which they were first granted something.
    pub fn acl<'g>(
        &self,
        grants: impl IntoIterator<Item = &'g Grant>,
        grantor: Oid,
    ) -> Result<Array> {
        let grants: Vec<_> = grants.into_iter().collect();
        let mut grantees = Vec::new();
        let mut items = Vec::new();
        for grantee in grants.iter().map(|grant| grant.grantee) {
            if grantees.contains(&grantee) {
                continue;
            }
            grantees.push(grantee);
            let mut letters = String::new();
            for (letter, privilege) in LETTERS {
                if let Some(grant) = grants
                    .iter()
                    .find(|it| it.grantee == grantee && it.privilege == privilege)
                {
                    letters.push(letter);
                    letters.extend(grant.grantable.then_some('*'));
                }
            }
            items.push(Value::text(format!(
                "{}={letters}/{}",
                self.acl_name(grantee),
                self.acl_name(grantor)
            )));
        }
        Array::list(Type::ACLITEM, items)
    }

    fn acl_name(&self, role: Oid) -> String {
        match self.roles.get(role).map(|role| &role.name) {
            _ if role == PUBLIC_ROLE => String::new(),
            Some(name)
                if name
                    .chars()
                    .all(|letter| letter.is_ascii_alphanumeric() || letter == '_') =>
            {
                name.clone()
            }
            Some(name) => format!("\"{}\"", name.replace('"', "\"\"")),
            None => role.to_string(),
        }
    }

    /// The grantor of an item, and what it grants.
    pub fn read_acl_item(&self, item: &str) -> Result<(Oid, Vec<Grant>)> {
        let mut is_quoted = false;
        let parts = item.split(|character| {
            is_quoted ^= character == '"';
            matches!(character, '=' | '/') && !is_quoted
        });
        let role = |name: &str| match name
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
        {
            _ if name.is_empty() => Ok(PUBLIC_ROLE),
            Some(inner) => self.cx.role_named(&inner.replace("\"\"", "\"")),
            None => self.cx.role_named(name),
        };
        let [grantee, letters, grantor] = parts.collect::<Vec<_>>()[..] else {
            return Err(Error::invalid_input(Type::ACLITEM, item));
        };
        let grantee = role(grantee)?;
        let grants = LETTERS.iter().filter_map(|&(letter, privilege)| {
            let grantable = letters.split_once(letter)?.1.starts_with('*');
            Some(Grant {
                grantee,
                privilege: privilege.to_owned(),
                column: None,
                grantable,
            })
        });
        Ok((role(grantor)?, grants.collect()))
    }
}
