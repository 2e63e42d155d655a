//! The protocol's `FunctionCall` message, by which drivers reach large objects.

use lockpoint_types::{Oid, Result, Type, Value, bail, error, io};

use super::{Session, library};
use crate::context::{Format, FormatList};
use crate::system;

impl Session {
    /// Calls a function as a `SELECT` of it would, and gives its result in the format that is asked for. Outside a
    /// block, the call is a transaction of its own.
    pub fn call_function(
        &self,
        function: Oid,
        arguments: &[Option<impl AsRef<[u8]>>],
        formats: &FormatList,
        result_format: Format,
    ) -> Result<Option<Vec<u8>>> {
        let (name, types) = self.signature_of(function)?;
        if arguments.len() != types.len() || formats.mismatch(types.len()).is_some() {
            bail!(
                PROTOCOL_VIOLATION,
                "function call message does not fit {name}, which takes {} arguments",
                types.len()
            );
        }
        let parameters: Vec<_> = (1..=types.len())
            .map(|number| format!("${number}"))
            .collect();
        let sql = format!("SELECT {name}({})", parameters.join(", "));
        let (value, ty) = self.select_value(&sql, types, |position, ty| {
            let bytes = arguments[position].as_ref().map(AsRef::as_ref);
            self.read_value(bytes, formats.at(position), ty, -1, self.encoding())
        })?;
        let result = self.encode(&value, ty, result_format)?;
        self.sync().map(|()| result)
    }

    /// Its name with its schema, and the types of its parameters.
    fn signature_of(&self, oid: Oid) -> Result<(String, Vec<Type>)> {
        self.refresh_catalog();
        self.with_planner(|context| {
            let built_in =
                system::built_in_routine(library(), oid).filter(|routine| !routine.is_operator());
            let built_in = built_in.and_then(|routine| {
                Some((routine.schema(context)?, &routine.function, routine.kind()))
            });
            let defined = context
                .catalog
                .function(oid)
                .map(|function| (function.schema, &**function, function.kind()));
            let missing = || error!(UNDEFINED_FUNCTION, "function with OID {oid} does not exist");
            let (schema, function, kind) = built_in.or(defined).ok_or_else(missing)?;
            if kind != b'f' || function.returns_set {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot call function \"{}\" via fastpath interface",
                    function.name
                );
            }
            Ok((
                context.qualified_sql(schema, &function.name),
                function.inputs().map(|it| it.ty).collect(),
            ))
        })
    }

    fn encode(&self, value: &Value, ty: Type, format: Format) -> Result<Option<Vec<u8>>> {
        if value.is_null() {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        match format {
            Format::Binary => io::write_binary(value, ty, self.context(), &mut bytes)?,
            Format::Text => {
                io::write_text(value, ty, self.context(), &mut bytes)?;
                self.encoding().encode_tail(&mut bytes, 0)?;
            }
        }
        Ok(Some(bytes))
    }
}
