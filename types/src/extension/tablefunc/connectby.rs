//! `connectby`: a table of keys and parent keys, walked depth first.

use super::{Output, Source};
use crate::{Call, Result, Type, Value, bail, builtins, identifier, stack};

/// The table, the columns and the order are pieces of SQL, which the caller must quote, as in PostgreSQL.
struct Tree<'a> {
    table: &'a str,
    key: &'a str,
    parent_key: &'a str,
    /// With it, the result has a column that numbers the rows.
    order: Option<&'a str>,
    /// 0 for no limit.
    depth_max: i32,
    /// With it, the result has a column for the keys that lead to the row.
    delimiter: Option<&'a str>,
}

impl Tree<'_> {
    fn walk(&self, root: &str, call: &Call) -> Result<Vec<Value>> {
        let mut output = Output::for_call(call)?;
        let mut expected = vec![Type::INT4];
        expected.extend(self.delimiter.map(|_| Type::TEXT));
        expected.extend(self.order.map(|_| Type::INT4));
        let described = output.shape.fields.iter().map(|field| field.ty);
        match &described.collect::<Vec<_>>()[..] {
            [key, parent_key, rest @ ..] if key == parent_key && rest == expected => {}
            _ => bail!(
                DATATYPE_MISMATCH,
                "the columns of connectby must be two keys of one type, and then {expected:?}"
            ),
        }
        self.visit(&mut vec![root.to_owned()], &mut output)?;
        Ok(output.rows)
    }

    /// Adds the row at the end of `branch`, and then those below it.
    fn visit(&self, branch: &mut Vec<String>, output: &mut Output) -> Result<()> {
        stack::check()?;
        let depth = branch.len() - 1;
        let parent = depth.checked_sub(1).map(|above| branch[above].clone());
        let mut cells = vec![Some(branch[depth].clone()), parent, Some(depth.to_string())];
        cells.extend(self.delimiter.map(|delimiter| Some(branch.join(delimiter))));
        cells.extend(
            self.order
                .map(|_| Some((output.rows.len() + 1).to_string())),
        );
        output.push(&cells)?;
        if self.depth_max > 0 && depth >= self.depth_max as usize {
            return Ok(());
        }

        let children = Source::read(&self.query_for_children(&branch[depth]), output.env)?;
        if !children.rows.is_empty() && !children.types.starts_with(&[output.shape.fields[0].ty; 2])
        {
            bail!(
                DATATYPE_MISMATCH,
                "the keys of connectby must have the type of the table's"
            );
        }
        for child in children
            .rows
            .into_iter()
            .filter_map(|row| row.into_iter().next()?)
        {
            if branch.contains(&child) {
                bail!(INVALID_RECURSION, "infinite recursion detected");
            }
            branch.push(child);
            self.visit(branch, output)?;
            branch.pop();
        }
        Ok(())
    }

    fn query_for_children(&self, parent: &str) -> String {
        let Tree {
            table,
            key,
            parent_key,
            ..
        } = self;
        let parent = identifier::quote_literal(parent);
        let order = self
            .order
            .map(|order| format!(" ORDER BY {order}"))
            .unwrap_or_default();
        format!(
            "SELECT {key}, {parent_key} FROM {table} \
             WHERE {parent_key} = {parent} AND {key} IS NOT NULL AND {key} <> {parent_key}{order}"
        )
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn connectby(table: text, key: text, parent_key: text, root: text, depth_max: int4) -> setof record {
        Tree { table, key, parent_key, order: None, depth_max, delimiter: None }.walk(root, call)?
    }
    stable fn connectby(table: text, key: text, parent_key: text, root: text, depth_max: int4, delimiter: text) -> setof record {
        Tree { table, key, parent_key, order: None, depth_max, delimiter: Some(delimiter) }.walk(root, call)?
    }
    stable fn connectby(table: text, key: text, parent_key: text, order: text, root: text, depth_max: int4) -> setof record {
        Tree { table, key, parent_key, order: Some(order), depth_max, delimiter: None }.walk(root, call)?
    }
    stable fn connectby(table: text, key: text, parent_key: text, order: text, root: text, depth_max: int4, delimiter: text)
        -> setof record {
        Tree { table, key, parent_key, order: Some(order), depth_max, delimiter: Some(delimiter) }.walk(root, call)?
    }
}
