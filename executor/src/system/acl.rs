//! Recorded privileges as `aclitem`s: `grantee=letters/grantor`, where no grantee means everyone.

use lockpoint_planner::catalog::{Grant, Object, PUBLIC_ROLE, Privilege};
use lockpoint_types::{Array, Error, Oid, PostgresVersion, Result, Type, Value};

use super::reader::Reader;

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

    /// One item for each grantee and grantor, in the order in which they first met.
    pub fn acl<'g>(
        &self,
        grants: impl IntoIterator<Item = &'g Grant>,
        owner: Oid,
    ) -> Result<Array> {
        let shows_maintain = self.cx.settings().postgres >= PostgresVersion::V17;
        let is_shown = |grant: &&Grant| shows_maintain || grant.privilege != Privilege::Maintain;
        let grants: Vec<_> = grants.into_iter().filter(is_shown).collect();
        let parties_to = |grant: &Grant| (grant.grantee, grant.grantor.unwrap_or(owner));
        let mut listed = Vec::new();
        let mut items = Vec::new();
        for parties @ (grantee, grantor) in grants.iter().map(|grant| parties_to(grant)) {
            if listed.contains(&parties) {
                continue;
            }
            listed.push(parties);
            let mut letters = String::new();
            for privilege in Privilege::ALL {
                if let Some(grant) = grants
                    .iter()
                    .find(|it| parties_to(it) == parties && it.privilege == privilege)
                {
                    letters.push(privilege.letter());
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
        let grants = Privilege::ALL.into_iter().filter_map(|privilege| {
            let grantable = letters.split_once(privilege.letter())?.1.starts_with('*');
            Some(Grant {
                grantee,
                grantor: None,
                privilege,
                column: None,
                grantable,
            })
        });
        Ok((role(grantor)?, grants.collect()))
    }
}
