//! Constants. Their text follows the session's settings, as that of any value does.

use lockpoint_types::{Result, Type, Value, io};

use super::Printer;
use crate::catalog::FIRST_USER_OID;
use crate::parse::Backslashes;
use crate::stored::{Constant, Reference};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ShowType {
    Always,
    /// Unless the literal alone has that type.
    IfNeeded,
    Never,
}

impl Printer<'_> {
    pub(super) fn constant(
        &mut self,
        value: &Value,
        ty: Type,
        typmod: i32,
        show_type: ShowType,
    ) -> Result<()> {
        if self.is_storing() && !names_built_in_routine(value, ty) {
            self.reference(Reference::Constant(Constant::of(
                self.cx.catalog,
                value,
                ty,
            )?));
            return Ok(());
        }
        let text = if value.is_null() {
            None
        } else {
            Some(self.text_of(value, ty)?)
        };
        let is_bare = text.as_ref().is_some_and(|text| match ty {
            Type::BOOL => true,
            Type::INT4 => !text.starts_with('-'),
            Type::NUMERIC => {
                text.starts_with(|first: char| first.is_ascii_digit()) && text.contains('.')
            }
            _ => false,
        });
        match (text, value) {
            (None, _) => self.write("NULL"),
            (_, Value::Bool(value)) => self.write(if *value { "true" } else { "false" }),
            (Some(text), _) if is_bare => self.write(&text),
            (Some(text), _)
                if text.contains('\\') && self.cx.backslashes() == Backslashes::Escape =>
            {
                self.write(&super::definition::string(&text.replace('\\', "\\\\")))
            }
            (Some(text), _) => self.write(&super::definition::string(&text)),
        }
        if show_type != ShowType::Never
            && (ty != Type::UNKNOWN || value.is_null())
            && (show_type == ShowType::Always || !is_bare || typmod >= 0)
        {
            self.cast_to(ty, typmod);
        }
        Ok(())
    }

    fn text_of(&self, value: &Value, ty: Type) -> Result<String> {
        if let Value::Oid(oid) = value
            && let Some(name) = self.cx.object_sql(ty, *oid)
        {
            return Ok(name);
        }
        io::to_text(value, ty, self.cx.env)
    }
}

/// The OIDs of built-in functions and operators differ between releases, so such a constant is stored as its text.
fn names_built_in_routine(value: &Value, ty: Type) -> bool {
    let is_routine = matches!(
        ty,
        Type::REGPROC | Type::REGPROCEDURE | Type::REGOPER | Type::REGOPERATOR
    );
    is_routine && matches!(value, Value::Oid(1..FIRST_USER_OID))
}
