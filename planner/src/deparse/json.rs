//! SQL/JSON. Stored SQL has its syntax too, always with a clause that tells it from a call of a user's function.

use lockpoint_types::sql_json::{
    Behavior, Entry, Function, ItemType, Options, QueryArguments, TableArguments, TableEntry,
    Wrapper,
};
use lockpoint_types::{Result, Type, Value};

use super::constant::ShowType;
use super::expr::{Binding, without_implicit_casts};
use super::{Printer, Side};
use crate::tree::{Call, Expr, SortKey};

fn text_of(constant: &Expr) -> &str {
    constant
        .as_const()
        .and_then(Value::as_str)
        .unwrap_or_default()
}

impl<'a> Printer<'a> {
    /// `order_by` is that of an aggregate.
    pub(super) fn sql_json(
        &mut self,
        function: Function,
        call: &'a Call,
        returns: Type,
        order_by: &'a [SortKey],
    ) -> Result<()> {
        let options = Options::from_value(call.args.first().and_then(Expr::as_const))?;
        let values = &call.args[1..];
        match function {
            Function::IsJson => return self.is_json(&values[0], options),
            Function::Format => {
                return self.between("", " FORMAT JSON", |printer| printer.expr(&values[0]));
            }
            _ => self.write(function.keyword()),
        }
        self.between("(", ")", |printer| match function {
            Function::Table => printer.json_table(call, options),
            Function::Exists | Function::Value | Function::Query => {
                printer.json_query(call, returns, options)
            }
            _ => {
                printer.json_values(function, values)?;
                if !order_by.is_empty() {
                    printer.write(" ORDER BY ");
                    printer.sort_keys(order_by)?;
                }
                printer.constructor_clauses(function, returns, options);
                Ok(())
            }
        })
    }

    fn is_json(&mut self, value: &'a Expr, options: Options) -> Result<()> {
        self.operand(value, Binding::Other, Side::Left)?;
        self.write(match options.item_type {
            ItemType::Value => " IS JSON",
            ItemType::Scalar => " IS JSON SCALAR",
            ItemType::Array => " IS JSON ARRAY",
            ItemType::Object => " IS JSON OBJECT",
        });
        if options.unique_keys {
            self.write(" WITH UNIQUE KEYS");
        }
        Ok(())
    }

    fn json_values(&mut self, function: Function, values: &'a [Expr]) -> Result<()> {
        if !matches!(function, Function::Object | Function::ObjectAggregate) {
            return self.exprs(values);
        }
        self.separated(values.chunks(2), ", ", |printer, member| {
            printer.separated(member, " : ", Self::expr)
        })
    }

    fn constructor_clauses(&mut self, function: Function, returns: Type, options: Options) {
        let is_array = matches!(function, Function::Array | Function::ArrayAggregate);
        match (is_array, options.absent_on_null) {
            (true, false) => self.write(" NULL ON NULL"),
            (false, true) => self.write(" ABSENT ON NULL"),
            _ => {}
        }
        if options.unique_keys {
            self.write(" WITH UNIQUE KEYS");
        } else if function == Function::Parse && self.is_storing() {
            self.write(" WITHOUT UNIQUE KEYS");
        }
        if !matches!(function, Function::Parse | Function::Scalar) {
            self.returning(returns, options);
        }
    }

    fn returning(&mut self, returns: Type, options: Options) {
        self.write(" RETURNING ");
        self.type_name(returns, options.typmod);
    }

    fn json_query(&mut self, call: &'a Call, returns: Type, options: Options) -> Result<()> {
        let args = QueryArguments::of(&call.args)?;
        self.expr(args.document)?;
        self.write(", ");
        self.json_path(args.path)?;
        self.passing(args.passing)?;
        if options.entry != Entry::Exists {
            self.returning(returns, options);
        }
        self.extraction_clauses(options, args.empty_default, args.error_default)
    }

    fn json_path(&mut self, path: &'a Expr) -> Result<()> {
        match path.as_const() {
            Some(Value::Text(text)) if self.is_storing() => {
                self.write(&super::definition::string(text));
                Ok(())
            }
            Some(value) => self.constant(value, Type::JSONPATH, -1, ShowType::Never),
            None => self.expr(path),
        }
    }

    fn passing(&mut self, passing: &'a [Expr]) -> Result<()> {
        if !passing.is_empty() {
            self.write(" PASSING ");
        }
        self.separated(passing.chunks(2), ", ", |printer, pair| {
            printer.expr(&pair[1])?;
            printer.write(" AS ");
            printer.name(text_of(&pair[0]));
            Ok(())
        })
    }

    fn extraction_clauses(
        &mut self,
        options: Options,
        empty_default: &'a Expr,
        error_default: &'a Expr,
    ) -> Result<()> {
        if options.entry == Entry::Query {
            self.write(match options.wrapper {
                Wrapper::Without => " WITHOUT WRAPPER",
                Wrapper::Conditional => " WITH CONDITIONAL WRAPPER",
                Wrapper::Unconditional => " WITH UNCONDITIONAL WRAPPER",
            });
            self.write(if options.omit_quotes {
                " OMIT QUOTES"
            } else {
                " KEEP QUOTES"
            });
        }
        if options.on_empty != Behavior::Null {
            self.behavior(options.on_empty, empty_default, " ON EMPTY")?;
        }
        if options.on_error != options.entry.usual_on_error() {
            self.behavior(options.on_error, error_default, " ON ERROR")?;
        }
        Ok(())
    }

    fn behavior(&mut self, behavior: Behavior, default: &'a Expr, event: &str) -> Result<()> {
        self.write(" ");
        self.write(behavior.keywords());
        if behavior == Behavior::Default {
            self.write(" ");
            self.expr(without_implicit_casts(default))?;
        }
        self.write(event);
        Ok(())
    }

    fn json_table(&mut self, call: &'a Call, options: Options) -> Result<()> {
        let args = TableArguments::of(&call.args, call.args[1].as_const())?;
        self.expr(args.document)?;
        let mut open_lists = 0;
        for entry in &args.entries {
            let options = Options::from_value(entry.options.as_const())?;
            if options.entry == Entry::Rows {
                self.write(&")".repeat(usize::from(open_lists - options.depth)));
                open_lists = options.depth + 1;
            }
            if !self.out.ends_with("COLUMNS (") {
                self.write(", ");
            }
            if options.entry != Entry::Rows {
                self.json_column(entry, options)?;
                continue;
            }
            if options.depth > 0 {
                self.write("NESTED PATH ");
            }
            self.json_path(entry.path)?;
            self.write(" AS ");
            self.name(text_of(entry.name));
            if options.depth == 0 {
                self.passing(args.passing)?;
            }
            self.write(" COLUMNS (");
        }
        self.write(&")".repeat(usize::from(open_lists)));
        if options.on_error == Behavior::Error {
            self.write(" ERROR ON ERROR");
        }
        Ok(())
    }

    fn json_column(&mut self, column: &TableEntry<'a, Expr>, options: Options) -> Result<()> {
        self.name(text_of(column.name));
        if options.entry == Entry::Ordinality {
            self.write(" FOR ORDINALITY");
            return Ok(());
        }
        self.write(" ");
        self.type_name(column.model.ty, options.typmod);
        self.write(if options.entry == Entry::Exists {
            " EXISTS PATH "
        } else {
            " PATH "
        });
        self.json_path(column.path)?;
        self.extraction_clauses(options, column.empty_default, column.error_default)
    }
}
