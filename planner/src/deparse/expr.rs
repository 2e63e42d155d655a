//! Expressions.

use lockpoint_types::identifier::quote;
use lockpoint_types::{
    CompareOp, Error, Oid, RecordShape, Result, Type, TypeCatalog, TypeKind, stack,
};

use super::constant::ShowType;
use super::{ColumnNames, Meaning, OwnRow, Printer, Side};
use crate::ast::{IsTest, Quantifier};
use crate::catalog::{PG_CATALOG, UserOperator};
use crate::stored::{ColumnId, Reference};
use crate::tree::{
    Call, Callee, Conversion, Expr, ExprKind, Slot, Spelled, Spelling, SubplanUse, Subquery,
    Subscript,
};

pub(super) fn without_implicit_casts(mut expr: &Expr) -> &Expr {
    while let ExprKind::Cast {
        operand,
        written: false,
        ..
    }
    | ExprKind::CollationKey { operand, .. } = &expr.kind
    {
        expr = operand;
    }
    expr
}

/// What a cast converts. One cast may take several steps, as when it changes first the type and then the modifier.
pub(super) fn cast_operand(cast: &Expr) -> &Expr {
    let ExprKind::Cast {
        operand,
        conversion,
        ..
    } = &cast.kind
    else {
        return cast;
    };
    let operand = without_implicit_casts(operand);
    match (&operand.kind, conversion) {
        (ExprKind::Cast { operand: inner, .. }, Conversion::Modifier { .. })
            if operand.typmod < 0 && operand.ty == cast.ty =>
        {
            without_implicit_casts(inner)
        }
        _ => operand,
    }
}

/// An operator as a name would find it.
#[derive(Clone, Copy)]
pub(super) struct Symbol<'a> {
    pub text: &'a str,
    pub extension: Option<&'static str>,
    pub defined: Option<&'a UserOperator>,
    /// The type of its first operand.
    pub first: Type,
}

impl<'a> Symbol<'a> {
    pub fn of(call: &'a Call) -> Self {
        if let Some(operator) = &call.operator.0 {
            return Symbol {
                text: &operator.name,
                extension: None,
                defined: Some(operator),
                first: call.types[0],
            };
        }
        let extension = if let Callee::Builtin(builtin) = &call.callee {
            builtin.extension
        } else {
            None
        };
        Symbol {
            text: call.callee.name(),
            extension,
            defined: None,
            first: call.types[0],
        }
    }

    /// The comparisons of an extension's type are that extension's.
    fn comparing(op: CompareOp, operand: &Expr) -> Self {
        let info = operand
            .uncollated()
            .ty
            .builtin()
            .filter(|info| info.kind == TypeKind::Base);
        Symbol {
            text: op.symbol(),
            extension: info.and_then(|info| info.ty.extension()),
            defined: None,
            first: operand.uncollated().ty,
        }
    }
}

/// The symbol and operands of a binary operator.
fn binary(expr: &Expr) -> Option<(Symbol<'_>, &Expr, &Expr)> {
    match &expr.kind {
        ExprKind::Compare { op, left, right } => Some((Symbol::comparing(*op, left), left, right)),
        ExprKind::Call(call) if call.spelling == Spelling::Operator => match call.args.as_slice() {
            [left, right] => Some((Symbol::of(call), left, right)),
            _ => None,
        },
        _ => None,
    }
}

/// What an expression is an operand of, as far as its need for parentheses goes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Binding {
    Or,
    And,
    Not,
    /// Any operator whose precedence is not relied on.
    Other,
    Sum,
    Product,
    /// Needs no parentheses anywhere, or as a parent, binds more tightly than any operator.
    Tight,
}

fn binding(expr: &Expr) -> Binding {
    match (&expr.uncollated().kind, binary(expr)) {
        (
            _,
            Some((
                Symbol {
                    text: "+" | "-",
                    extension: None,
                    defined: None,
                    ..
                },
                ..,
            )),
        ) => Binding::Sum,
        (
            _,
            Some((
                Symbol {
                    text: "*" | "/" | "%",
                    extension: None,
                    defined: None,
                    ..
                },
                ..,
            )),
        ) => Binding::Product,
        (ExprKind::Or(_), _) => Binding::Or,
        (ExprKind::And(_), _) => Binding::And,
        (ExprKind::Not(_), _) => Binding::Not,
        (ExprKind::Call(call), _) if call.spelling == Spelling::Operator => Binding::Other,
        (ExprKind::Call(call), _)
            if call.sql_json() == Some(lockpoint_types::sql_json::Function::IsJson) =>
        {
            Binding::Other
        }
        (
            ExprKind::Compare { .. }
            | ExprKind::Quantified { .. }
            | ExprKind::Is { .. }
            | ExprKind::Distinct { .. }
            | ExprKind::Collate(_),
            _,
        ) => Binding::Other,
        _ => Binding::Tight,
    }
}

impl<'a> Printer<'a> {
    pub(super) fn expr(&mut self, expr: &'a Expr) -> Result<()> {
        stack::check()?;
        if let ExprKind::CollationKey { operand, .. } = &expr.kind {
            return self.expr(operand);
        }
        self.parenthesized_if(!self.pretty && binding(expr) != Binding::Tight, |printer| {
            printer.bare(expr)
        })
    }

    pub(super) fn exprs(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) -> Result<()> {
        self.separated(exprs, ", ", Self::expr)
    }

    /// An item of a list in which `t.*` would stand for all the columns.
    pub(super) fn unexpanded(&mut self, expr: &'a Expr) -> Result<()> {
        self.expr(expr)?;
        if self.out.ends_with(".*") {
            self.cast_to(expr.ty, -1);
        }
        Ok(())
    }

    pub(super) fn operand(&mut self, operand: &'a Expr, parent: Binding, side: Side) -> Result<()> {
        let own = binding(operand);
        let is_clear = match parent {
            _ if matches!(operand.kind, ExprKind::Quantified { .. }) => false,
            Binding::Or | Binding::And | Binding::Not => own >= parent,
            Binding::Sum | Binding::Product => {
                own > parent || (own == parent && side == Side::Left)
            }
            Binding::Other | Binding::Tight => own == Binding::Tight,
        };
        self.parenthesized_if(self.pretty && !is_clear, |printer| printer.expr(operand))
    }

    fn infix(
        &mut self,
        left: &'a Expr,
        operator: &str,
        right: &'a Expr,
        parent: Binding,
    ) -> Result<()> {
        self.operand(left, parent, Side::Left)?;
        self.write(&format!(" {operator} "));
        self.operand(right, parent, Side::Right)
    }

    fn bare(&mut self, expr: &'a Expr) -> Result<()> {
        if self.is_storing() && self.store_node(expr)? {
            return Ok(());
        }
        if let Some((symbol, left, right)) = binary(expr) {
            return self.infix(left, &self.operator(symbol), right, binding(expr));
        }
        let not = |negated: bool| if negated { "NOT " } else { "" };
        match &expr.kind {
            ExprKind::Const(value) => self.constant(value, expr.ty, -1, ShowType::IfNeeded),
            ExprKind::Column(slot) => self.slot(*slot),
            ExprKind::Call(call) => self.call(call, expr.ty),
            ExprKind::And(operands) => self.separated(operands, " AND ", |printer, operand| {
                printer.operand(operand, Binding::And, Side::Left)
            }),
            ExprKind::Or(operands) => self.separated(operands, " OR ", |printer, operand| {
                printer.operand(operand, Binding::Or, Side::Left)
            }),
            ExprKind::Not(operand) => self.between("NOT ", "", |printer| {
                printer.operand(operand, Binding::Not, Side::Left)
            }),
            ExprKind::Is {
                operand,
                test,
                negated,
            } => {
                let test = match test {
                    IsTest::Null => "NULL",
                    IsTest::True => "TRUE",
                    IsTest::False => "FALSE",
                    IsTest::Unknown => "UNKNOWN",
                };
                self.between("", &format!(" IS {}{test}", not(*negated)), |printer| {
                    printer.operand(operand, Binding::Other, Side::Left)
                })
            }
            ExprKind::Distinct {
                left,
                right,
                negated,
            } => self.infix(
                left,
                &format!("IS {}DISTINCT FROM", not(*negated)),
                right,
                Binding::Other,
            ),
            ExprKind::CompareRows { op, left, right } => {
                let symbol = self.operator(Symbol::comparing(*op, &left[0]));
                self.between("(ROW(", &format!(") {symbol} "), |printer| {
                    printer.separated(left, ", ", Self::unexpanded)
                })?;
                self.between("ROW(", "))", |printer| {
                    printer.separated(right, ", ", Self::unexpanded)
                })
            }
            ExprKind::Quantified {
                quantifier,
                operator,
            } => {
                self.operand(&operator.args[0], Binding::Other, Side::Left)?;
                let opening = format!(
                    " {} {} (",
                    self.operator(Symbol::of(operator)),
                    quantifier_word(*quantifier)
                );
                self.between(&opening, ")", |printer| {
                    printer.array_operand(&operator.args[1])
                })
            }
            ExprKind::Case {
                operand,
                branches,
                otherwise,
            } => self.case(operand.as_deref(), branches, otherwise),
            ExprKind::Coalesce(operands) => {
                self.between("COALESCE(", ")", |printer| printer.exprs(operands))
            }
            ExprKind::NullIf(left, right) => {
                self.between("NULLIF(", ")", |printer| printer.exprs([&**left, right]))
            }
            ExprKind::Extreme { greatest, operands } => self.between(
                if *greatest { "GREATEST(" } else { "LEAST(" },
                ")",
                |printer| printer.exprs(operands),
            ),
            ExprKind::Array { items, .. } => {
                self.between("ARRAY[", "]", |printer| printer.exprs(items))?;
                if items.is_empty() {
                    self.cast_to(expr.ty, -1);
                }
                Ok(())
            }
            ExprKind::Row { fields, shape } if has_own_names(&shape.0) => {
                self.named_row(fields, &shape.0)
            }
            ExprKind::Row { fields, .. } => self.row(fields, expr.ty),
            ExprKind::Field { record, position } => self.field(record, *position),
            ExprKind::Subscript { base, subscripts } => {
                let is_name = matches!(base.kind, ExprKind::Field { .. })
                    || base
                        .as_column()
                        .is_some_and(|slot| self.column_name(slot).is_some());
                self.parenthesized_if(!is_name, |printer| printer.expr(base))?;
                self.subscripts(subscripts)
            }
            ExprKind::Cast {
                operand,
                is_call: Spelled(true),
                ..
            } if let Some(info) = expr.ty.builtin() => {
                let opening = format!("{}(", self.cx.builtin_sql(&info.name, expr.ty.extension()));
                self.between(&opening, ")", |printer| printer.expr(operand))
            }
            ExprKind::Cast { conversion, .. } => self.cast(conversion, expr),
            ExprKind::Collate(operand) => {
                self.operand(operand, Binding::Tight, Side::Left)?;
                self.collate(expr.collation)
            }
            ExprKind::OfSource { marker, name, .. } => {
                let meaning = marker
                    .as_column()
                    .and_then(|marker| self.slots.get(&marker));
                let Some(Meaning::Marker {
                    name: source,
                    number,
                }) = meaning.cloned()
                else {
                    return Err(Error::internal("a source's marker is not a slot"));
                };
                self.of_source(&source, number, name);
                Ok(())
            }
            ExprKind::Subquery(subquery) => self.subquery(subquery),
            ExprKind::Keyword { text, .. } => self.between(text, "", |_| Ok(())),
            ExprKind::DomainValue => self.between("VALUE", "", |_| Ok(())),
            ExprKind::Parameter(index) => {
                self.between(&self.parameter_name(*index), "", |_| Ok(()))
            }
            _ => Err(Error::internal("an expression has no spelling in SQL")),
        }
    }

    /// With its schema, if the search path does not find it.
    pub(super) fn operator(&self, symbol: Symbol) -> String {
        if let Some(operator) = symbol.defined {
            let name = self.cx.defined_operator_sql(operator);
            return if name == operator.name {
                name
            } else {
                format!("OPERATOR({name})")
            };
        }
        if self.is_storing() {
            symbol.text.to_owned()
        } else if self.cx.is_operator_overridden(symbol.text, symbol.first) {
            let home = self.cx.home_schema(symbol.extension).unwrap_or(PG_CATALOG);
            format!(
                "OPERATOR({})",
                self.cx.qualified_operator_sql(home, symbol.text)
            )
        } else {
            self.cx.operator_sql(symbol.text, symbol.extension)
        }
    }

    pub(super) fn collate(&mut self, oid: Oid) -> Result<()> {
        let collation = self.cx.catalog.collation(oid);
        let collation =
            collation.ok_or_else(|| Error::internal("an expression names a dropped collation"))?;
        self.write(" COLLATE ");
        self.object(oid, &self.cx.collation_sql(collation));
        Ok(())
    }

    /// A system column of a source, or with `*` its whole row.
    fn of_source(&mut self, source: &str, number: u32, name: &str) {
        if self.is_storing() {
            let column = if name == "*" {
                ColumnId::WholeRow
            } else {
                ColumnId::Named(name.to_owned())
            };
            self.reference(Reference::Column {
                source: number,
                column,
            });
        } else {
            self.name(source);
            self.write(&format!(".{name}"));
        }
    }

    /// A subquery there would be taken for `ANY (subquery)`.
    fn array_operand(&mut self, array: &'a Expr) -> Result<()> {
        self.expr(array)?;
        if matches!(&array.kind, ExprKind::Subquery(subquery) if subquery.usage == SubplanUse::Scalar)
        {
            self.cast_to(array.ty, -1);
        }
        Ok(())
    }

    pub(super) fn column_name(&self, slot: Slot) -> Option<&str> {
        match self.slots.get(&slot)? {
            Meaning::Column { name, .. } => Some(name),
            _ => None,
        }
    }

    fn slot(&mut self, slot: Slot) -> Result<()> {
        match self
            .slots
            .get(&slot)
            .cloned()
            .ok_or_else(|| Error::unsupported("keeping this expression in a definition"))?
        {
            Meaning::Column { number, id, .. } if self.is_storing() => {
                self.reference(Reference::Column {
                    source: number,
                    column: id,
                });
            }
            Meaning::Column {
                source,
                name,
                number,
                ..
            } => {
                let is_from_outside =
                    number == crate::stored::OWN_ROW && self.source_names.len() > 1;
                let outer_table = self.outer_table.clone().filter(|_| is_from_outside);
                let source = source.filter(|_| self.single_source_query.is_none());
                if let Some(source) = source.or(outer_table) {
                    self.name(&source);
                    self.write(".");
                }
                self.name(&name);
            }
            Meaning::Marker { name, .. } => self.name(&name),
            Meaning::Output {
                target: Some(target),
                ..
            } => self.expr(target)?,
            Meaning::Output {
                number,
                target: None,
            } => self.write(&format!("column{number}")),
            Meaning::Aggregate(aggregate) => self.aggregate(aggregate)?,
            Meaning::Window(window, call) => self.window_call(window, call)?,
            Meaning::Grouping(keys) => {
                self.between("GROUPING(", ")", |printer| printer.exprs(keys))?
            }
        }
        Ok(())
    }

    fn cast(&mut self, conversion: &Conversion, cast: &'a Expr) -> Result<()> {
        let operand = cast_operand(cast);
        if let (Conversion::Modifier { .. }, ExprKind::Const(value)) = (conversion, &operand.kind)
            && operand.ty == cast.ty
        {
            return self.constant(value, cast.ty, cast.typmod, ShowType::Always);
        }
        self.parenthesized_if(!self.pretty, |printer| {
            printer.operand(operand, Binding::Tight, Side::Left)
        })?;
        self.cast_to(cast.ty, cast.typmod);
        Ok(())
    }

    fn case(
        &mut self,
        operand: Option<&'a Expr>,
        branches: &'a [(Expr, Expr)],
        otherwise: &'a Expr,
    ) -> Result<()> {
        let is_defined = |(test, _): &(Expr, Expr)| {
            binary(test).is_some_and(|(symbol, ..)| symbol.defined.is_some())
        };
        if self.is_storing() && operand.is_some() && branches.iter().any(is_defined) {
            let error = Error::unsupported(
                "keeping in a definition a CASE that compares by a user's operator",
            );
            return Err(error.hint("Write each test out, as in CASE WHEN a = b."));
        }
        self.line(0, "CASE");
        self.indent += 4;
        if let Some(operand) = operand {
            self.between(" ", "", |printer| printer.expr(operand))?;
        }
        for (test, result) in branches {
            self.line(0, "WHEN ");
            self.expr(without_implicit_casts(
                operand
                    .and(binary(test))
                    .map_or(test, |(_, _, value)| value),
            ))?;
            self.between(" THEN ", "", |printer| printer.expr(result))?;
        }
        self.line(0, "ELSE ");
        self.expr(otherwise)?;
        self.indent -= 4;
        self.line(0, "END");
        Ok(())
    }

    fn row(&mut self, fields: &'a [Expr], ty: Type) -> Result<()> {
        let is_whole = |row: &&OwnRow| {
            row.ty == Some(ty)
                && fields
                    .iter()
                    .map(Expr::as_column)
                    .eq(row.slots.iter().copied().map(Some))
        };
        if let Some(row) = self.rows.iter().find(is_whole) {
            self.of_source(&row.name.clone(), row.number, "*");
            return Ok(());
        }
        let shown = |field| {
            if ty == Type::RECORD {
                field
            } else {
                without_implicit_casts(field)
            }
        };
        self.between("ROW(", ")", |printer| {
            printer.separated(fields.iter().map(shown), ", ", Self::unexpanded)
        })?;
        if ty != Type::RECORD {
            self.cast_to(ty, -1);
        }
        Ok(())
    }

    /// The whole row of a join that has an alias. `ROW` would call its fields `f1`, `f2` and so on.
    fn named_row(&mut self, fields: &'a [Expr], shape: &RecordShape) -> Result<()> {
        let names: Vec<_> = shape
            .fields
            .iter()
            .map(|field| quote(&field.name))
            .collect();
        let close = format!(") joined({}))", names.join(", "));
        self.between(
            "(SELECT joined.*::record FROM (SELECT ",
            &close,
            |printer| printer.exprs(fields),
        )
    }

    fn field(&mut self, record: &'a Expr, position: usize) -> Result<()> {
        if let ExprKind::Subquery(subquery) = &record.kind
            && let SubplanUse::Row(_) = subquery.usage
        {
            // One side of `(a, b) = (SELECT ...)`.
            let names: Vec<_> = (1..=subquery.query.columns.len())
                .map(|number| format!("f{number}"))
                .collect();
            let open = format!("(SELECT {} FROM (", names[position]);
            let close = format!(") fields({}))", names.join(", "));
            return self.between(&open, &close, |printer| {
                printer.query(&subquery.query, None)
            });
        }

        self.parenthesized_if(
            !matches!(
                record.kind,
                ExprKind::Field { .. } | ExprKind::Subscript { .. }
            ),
            |printer| printer.expr(record),
        )?;
        self.write(".");
        if !self.composite_field(self.cx.catalog.base_type(record.ty), position) {
            let name = self.field_name(record, position);
            self.name(&name.ok_or_else(|| {
                Error::unsupported("keeping a field of this record in a definition")
            })?);
        }
        Ok(())
    }

    /// Prints the name of a field, and returns whether `ty` is a composite type that has it.
    pub(super) fn composite_field(&mut self, ty: Type, field: usize) -> bool {
        let Some(relation) = self.cx.catalog.relation_of_type(ty) else {
            return false;
        };
        let Some((position, _)) = relation.live_columns().nth(field) else {
            return false;
        };
        self.column_of(relation, position);
        true
    }

    fn field_name(&self, record: &Expr, position: usize) -> Option<String> {
        let catalog = self.cx.catalog;
        if let TypeKind::Composite(shape) = &catalog.find(catalog.base_type(record.ty))?.kind {
            return Some(shape.fields.get(position)?.name.to_string());
        }
        match &record.kind {
            ExprKind::Row { shape, .. }
            | ExprKind::Cast {
                conversion: Conversion::Fields(shape),
                ..
            } => Some(shape.0.fields.get(position)?.name.to_string()),
            ExprKind::Column(slot) => match self.origins.get(slot) {
                Some(origin) => self.field_name(origin, position),
                // A work table's, as `SEARCH BREADTH FIRST` makes with `ROW`.
                None => self
                    .work_slots
                    .contains(slot)
                    .then(|| format!("f{}", position + 1)),
            },
            ExprKind::OfSource { value, .. } => self.field_name(value, position),
            ExprKind::Call(call) => {
                let name = match &call.callee {
                    Callee::Builtin(builtin) => builtin.columns.get(position)?.0,
                    Callee::User(function) => &function.outputs().nth(position)?.name,
                };
                Some(if name.is_empty() {
                    format!("column{}", position + 1)
                } else {
                    name.to_owned()
                })
            }
            _ => None,
        }
    }

    pub(super) fn subscripts(&mut self, subscripts: &'a [Subscript]) -> Result<()> {
        for subscript in subscripts {
            self.between("[", "]", |printer| printer.subscript(subscript))?;
        }
        Ok(())
    }

    fn subscript(&mut self, subscript: &'a Subscript) -> Result<()> {
        match subscript {
            Subscript::Index(index) => self.expr(without_implicit_casts(index)),
            Subscript::Slice { lower, upper } => {
                self.separated([lower, upper], ":", |printer, bound| match bound {
                    Some(bound) => printer.expr(without_implicit_casts(bound)),
                    None => Ok(()),
                })
            }
        }
    }

    fn subquery(&mut self, subquery: &'a Subquery) -> Result<()> {
        let (open, close) = match &subquery.usage {
            SubplanUse::Scalar => ("(", ")"),
            SubplanUse::Exists => ("(EXISTS (", "))"),
            SubplanUse::Array => ("ARRAY(", ")"),
            SubplanUse::Quantified { quantifier, test } => {
                let (symbol, left) = compared(test)
                    .ok_or_else(|| Error::internal("a subquery's test is not a comparison"))?;
                self.write("(");
                match left.as_slice() {
                    [only] => self.operand(only, Binding::Other, Side::Left)?,
                    _ => self.between("(", ")", |printer| {
                        printer.separated(left, ", ", Self::unexpanded)
                    })?,
                }
                let sql = self.operator(symbol);
                if sql == "=" && *quantifier == Quantifier::Any {
                    self.write(" IN ");
                } else {
                    self.write(" ");
                    match symbol.defined {
                        Some(operator) => self.object(operator.oid, &sql),
                        None => self.write(&sql),
                    }
                    self.write(&format!(" {} ", quantifier_word(*quantifier)));
                }
                ("(", "))")
            }
            SubplanUse::Row(_) | SubplanUse::Hashed(_) => {
                return Err(Error::internal("a subquery has no spelling in SQL"));
            }
        };
        self.between(open, close, |printer| {
            printer.nested_query(&subquery.query, None, ColumnNames::Unused)
        })
    }
}

fn has_own_names(shape: &RecordShape) -> bool {
    shape.ty == Type::RECORD
        && shape
            .fields
            .iter()
            .zip(1..)
            .any(|(field, number)| field.name != format!("f{number}"))
}

fn quantifier_word(quantifier: Quantifier) -> &'static str {
    if quantifier == Quantifier::Any {
        "ANY"
    } else {
        "ALL"
    }
}

/// The operator and the left side of a comparison with the rows of a subquery.
fn compared(test: &Expr) -> Option<(Symbol<'_>, Vec<&Expr>)> {
    match &test.kind {
        ExprKind::CompareRows { op, left, .. } => {
            Some((Symbol::comparing(*op, left.first()?), left.iter().collect()))
        }
        ExprKind::And(pairs) | ExprKind::Or(pairs) => Some((
            binary(pairs.first()?)?.0,
            pairs
                .iter()
                .map(|pair| Some(binary(pair)?.1))
                .collect::<Option<_>>()?,
        )),
        _ => binary(test).map(|(symbol, left, _)| (symbol, vec![left])),
    }
}
