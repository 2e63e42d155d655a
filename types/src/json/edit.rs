//! Changing a `jsonb` at a path. Only the containers along the path are copied.

use super::document::{parse_index, resolve_index};
use super::{Document, Jsonb, Kind};
use crate::value::check_nesting;
use crate::{Result, Value, bail, check_size, error};

#[derive(Clone, Copy)]
pub(crate) enum Edit<'a> {
    Delete,
    /// Changes what is there, if anything is.
    Replace(&'a Jsonb),
    /// Also adds the last step if it is missing.
    Set(&'a Jsonb),
    Insert {
        value: &'a Jsonb,
        after: bool,
    },
    /// Assignment to a subscript: builds whatever is missing, and pads arrays with nulls.
    Assign(&'a Jsonb),
}

impl Jsonb {
    /// `target[a][b]`, where each subscript is text or an integer.
    pub fn subscript(&self, subscripts: &[Value]) -> Result<Value> {
        let path: Vec<_> = subscripts.iter().map(subscript_as_step).collect();
        Ok(self.at_path(&path)?.into())
    }

    /// `target` after `target[a][b] = value`. A NULL target starts empty, and a NULL value is JSON's null.
    pub fn with_subscript(target: &Value, subscripts: &[Value], value: &Value) -> Result<Value> {
        if subscripts.iter().any(Value::is_null) {
            bail!(
                NULL_VALUE_NOT_ALLOWED,
                "jsonb subscript in assignment must not be null"
            );
        }
        let target = match target {
            Value::Jsonb(json) => Jsonb::clone(json),
            _ if subscripts.first().and_then(Value::as_i64).is_some() => Jsonb::Array([].into()),
            _ => Jsonb::Object([].into()),
        };
        let path: Vec<_> = subscripts.iter().map(subscript_as_step).collect();
        target.edited(
            &path,
            Edit::Assign(if let Value::Jsonb(json) = value {
                json
            } else {
                &Jsonb::Null
            }),
        )
    }

    pub(crate) fn edited(&self, path: &[Value], edit: Edit) -> Result<Value> {
        self.edit_from(path, 0, edit)?.checked()
    }

    fn edit_from(&self, path: &[Value], level: usize, edit: Edit) -> Result<Jsonb> {
        check_nesting(level)?;
        let Some(step) = path.get(level) else {
            return Ok(self.clone());
        };
        let Some(step) = step.as_str() else {
            bail!(
                NULL_VALUE_NOT_ALLOWED,
                "path element at position {} is null",
                level + 1
            );
        };
        match (self.kind(), edit) {
            (Kind::Object, _) => self.edit_object(step, path, level, edit),
            (Kind::Array, _) => self.edit_array(step, path, level, edit),
            (_, Edit::Assign(_)) => Err(error!(
                INVALID_PARAMETER_VALUE,
                "cannot replace existing key"
            )
            .detail("The path assumes key is a composite object, but it is a scalar value.")),
            _ => Ok(self.clone()),
        }
    }

    fn edit_object(&self, key: &str, path: &[Value], level: usize, edit: Edit) -> Result<Jsonb> {
        let replacement = match (self.get(key), edit) {
            (None, _) => missing(path, level, edit)?,
            (Some(child), _) if level + 1 < path.len() => {
                Some(child.edit_from(path, level + 1, edit)?)
            }
            (Some(_), Edit::Delete) => None,
            (Some(_), Edit::Replace(value) | Edit::Set(value) | Edit::Assign(value)) => {
                Some(value.clone())
            }
            (Some(_), Edit::Insert { .. }) => {
                return Err(
                    error!(INVALID_PARAMETER_VALUE, "cannot replace existing key")
                        .hint("Try using the function jsonb_set to replace key value."),
                );
            }
        };
        let others = self
            .as_members()
            .iter()
            .filter(|(own, _)| own != key)
            .cloned();
        Ok(Jsonb::object(
            others
                .chain(replacement.map(|value| (key.into(), value)))
                .collect(),
        ))
    }

    fn edit_array(&self, step: &str, path: &[Value], level: usize, edit: Edit) -> Result<Jsonb> {
        let Some(index) = parse_index(step) else {
            bail!(
                INVALID_TEXT_REPRESENTATION,
                "path element at position {} is not an integer: \"{step}\"",
                level + 1
            );
        };
        let mut elements = self.as_elements().to_vec();
        match (resolve_index(index, elements.len()), edit) {
            (None, Edit::Assign(_)) if index < 0 => {
                bail!(
                    INVALID_PARAMETER_VALUE,
                    "path element at position {} is out of range: {index}",
                    level + 1
                );
            }
            (None, _) => {
                if let Edit::Assign(_) = edit {
                    check_size(index as usize * size_of::<Jsonb>())?;
                    elements.resize(index as usize, Jsonb::Null);
                }
                let position = if index < 0 { 0 } else { elements.len() };
                elements.splice(position..position, missing(path, level, edit)?);
            }
            (Some(at), _) if level + 1 < path.len() => {
                elements[at] = elements[at].edit_from(path, level + 1, edit)?
            }
            (Some(at), Edit::Delete) => drop(elements.remove(at)),
            (Some(at), Edit::Replace(value) | Edit::Set(value) | Edit::Assign(value)) => {
                elements[at] = value.clone()
            }
            (Some(at), Edit::Insert { value, after }) => {
                elements.insert(at + usize::from(after), value.clone())
            }
        }
        Ok(Jsonb::Array(elements.into()))
    }
}

/// What `edit` puts where the step at `level` found nothing.
fn missing(path: &[Value], level: usize, edit: Edit) -> Result<Option<Jsonb>> {
    Ok(match (path.get(level + 1), edit) {
        (None, Edit::Set(value) | Edit::Insert { value, .. } | Edit::Assign(value)) => {
            Some(value.clone())
        }
        (Some(next), Edit::Assign(value)) => Some(match next.as_str().and_then(parse_index) {
            Some(..0) => {
                Jsonb::Array([missing(path, level + 1, edit)?.unwrap_or(value.clone())].into())
            }
            Some(_) => Jsonb::Array([].into()).edit_from(path, level + 1, edit)?,
            None => Jsonb::Object([].into()).edit_from(path, level + 1, edit)?,
        }),
        _ => None,
    })
}

fn subscript_as_step(subscript: &Value) -> Value {
    subscript
        .as_i64()
        .map_or_else(|| subscript.clone(), |index| index.to_string().into())
}
