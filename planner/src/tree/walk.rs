//! Visiting the parts of a tree.
//!
//! Each kind of node lists its children once; the macro gives that list to readers and to rewriters alike. These walks
//! recurse without checking the stack: the binder bounds the depth of what it builds.

use lockpoint_types::Volatility;

use super::*;

/// A direct part of an expression or of a query.
#[derive(Clone, Copy)]
pub enum Child<'a> {
    Expr(&'a Expr),
    Query(&'a Query),
}

pub enum ChildMut<'a> {
    Expr(&'a mut Expr),
    Query(&'a mut Query),
}

macro_rules! children {
    ($each:ident, $child:ident $(, $mut:tt)?) => {
        impl<'a> $child<'a> {
            fn visit_all(exprs: impl IntoIterator<Item = &'a $($mut)? Expr>, visit: &mut dyn FnMut(Self)) {
                for expr in exprs {
                    visit(Self::Expr(expr));
                }
            }
        }

        impl Expr {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                let mut expr = |expr: &'a $($mut)? Expr| visit($child::Expr(expr));
                match &$($mut)? self.kind {
                    ExprKind::Const(_)
                    | ExprKind::Column(_)
                    | ExprKind::Parameter(_)
                    | ExprKind::Operand
                    | ExprKind::DomainValue => {}
                    ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => call.$each(visit),
                    ExprKind::Not(operand)
                    | ExprKind::Is { operand, .. }
                    | ExprKind::Field { record: operand, .. }
                    | ExprKind::Collate(operand)
                    | ExprKind::CollationKey { operand, .. }
                    | ExprKind::Keyword { value: operand, .. }
                    | ExprKind::InSet { operand, .. } => expr(operand),
                    ExprKind::Compare { left, right, .. }
                    | ExprKind::Distinct { left, right, .. }
                    | ExprKind::NullIf(left, right)
                    | ExprKind::WithField { record: left, value: right, .. }
                    | ExprKind::OfSource { marker: left, value: right, .. } => {
                        expr(left);
                        expr(right);
                    }
                    ExprKind::CursorRow { cursor, member, .. } => {
                        expr(cursor);
                        if let Some(member) = member {
                            expr(member);
                        }
                    }
                    ExprKind::CompareRows { left, right, .. } => {
                        $child::visit_all(left, visit);
                        $child::visit_all(right, visit);
                    }
                    ExprKind::And(operands)
                    | ExprKind::Or(operands)
                    | ExprKind::Coalesce(operands)
                    | ExprKind::Extreme { operands, .. }
                    | ExprKind::Array { items: operands, .. }
                    | ExprKind::Row { fields: operands, .. } => $child::visit_all(operands, visit),
                    ExprKind::Case { operand, branches, otherwise } => {
                        if let Some(operand) = operand {
                            expr(operand);
                        }
                        for (when, then) in branches {
                            expr(when);
                            expr(then);
                        }
                        expr(otherwise);
                    }
                    ExprKind::Subscript { base, subscripts } => {
                        expr(base);
                        for subscript in subscripts {
                            subscript.$each(visit);
                        }
                    }
                    ExprKind::WithElement { base, subscripts, value } => {
                        expr(base);
                        expr(value);
                        for subscript in subscripts {
                            subscript.$each(visit);
                        }
                    }
                    ExprKind::Cast { operand, conversion, .. } => {
                        expr(operand);
                        match conversion {
                            Conversion::Elements(element) | Conversion::Defined(element) => expr(element),
                            Conversion::Domain { checks, .. } => {
                                for (_, check) in checks {
                                    expr(check);
                                }
                            }
                            _ => {}
                        }
                    }
                    ExprKind::Subquery(subquery) => {
                        let Subquery { query, usage } = &$($mut)? **subquery;
                        visit($child::Query(query));
                        usage.$each(visit);
                    }
                    ExprKind::Subplan { usage, .. } => usage.$each(visit),
                }
            }
        }

        impl Call {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                $child::visit_all(&$($mut)? self.args, visit);
            }
        }

        impl Subscript {
            fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                match self {
                    Self::Index(index) => visit($child::Expr(index)),
                    Self::Slice { lower, upper } => $child::visit_all(lower.into_iter().chain(upper), visit),
                }
            }
        }

        impl SubplanUse {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                match self {
                    Self::Quantified { test, .. } => visit($child::Expr(test)),
                    Self::Hashed(keys) => $child::visit_all(keys, visit),
                    Self::Scalar | Self::Row(_) | Self::Exists | Self::Array => {}
                }
            }
        }

        impl Query {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                let Self { with, body, order_by, limit, offset, .. } = self;
                for cte in with {
                    visit($child::Query(&$($mut)? cte.query));
                }
                match body {
                    Body::Select(select) => select.$each(visit),
                    Body::Values(rows) => $child::visit_all(rows.into_iter().flatten(), visit),
                    Body::SetOperation(operation) => {
                        let SetOperation { left, right, keys, .. } = &$($mut)? **operation;
                        for Branch { query, values } in [left, right] {
                            visit($child::Query(query));
                            $child::visit_all(values, visit);
                        }
                        $child::visit_all(keys, visit);
                    }
                    Body::Modify(modify) => {
                        let Modify { from, filter, write, returning, .. } = &$($mut)? **modify;
                        for from in from {
                            from.$each(visit);
                        }
                        write.$each(visit);
                        $child::visit_all(filter.into_iter().chain(returning), visit);
                    }
                }
                let keys = order_by.into_iter().map(|key| &$($mut)? key.expr);
                $child::visit_all(keys.chain(limit).chain(offset), visit);
            }
        }

        impl Select {
            fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                let Self { from, filter, grouping, having, windows, targets, distinct } = self;
                for from in from {
                    from.$each(visit);
                }
                $child::visit_all(filter.into_iter().chain(having).chain(targets), visit);
                if let Some(Grouping { keys, aggregates, .. }) = grouping {
                    $child::visit_all(keys, visit);
                    for aggregate in aggregates {
                        aggregate.$each(visit);
                    }
                }
                for window in windows {
                    window.$each(visit);
                }
                if let Some(Distinct::Rows(keys) | Distinct::On(keys)) = distinct {
                    $child::visit_all(keys, visit);
                }
            }
        }

        impl Aggregate {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                let Self { call, order_by, filter, .. } = self;
                call.$each(visit);
                let keys = order_by.into_iter().map(|key| &$($mut)? key.expr);
                $child::visit_all(keys.chain(filter), visit);
            }
        }

        impl Window {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                let Self { partition_by, order_by, frame: Frame { start, end, .. }, calls } = self;
                let keys = order_by.into_iter().map(|key| &$($mut)? key.expr);
                $child::visit_all(partition_by.into_iter().chain(keys), visit);
                for bound in [start, end] {
                    if let FrameBound::Offset { offset, .. } = bound {
                        visit($child::Expr(offset));
                    }
                }
                for WindowCall { call, filter, .. } in calls {
                    call.$each(visit);
                    $child::visit_all(filter, visit);
                }
            }
        }

        impl Source {
            /// The expressions of a table's indexes are not among the children: they are not part of the statement.
            fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                match &$($mut)? self.kind {
                    SourceKind::Relation { visible, sample, .. } => {
                        if let Some(condition) = visible {
                            visit($child::Expr(condition));
                        }
                        if let Some(sample) = sample {
                            let Sample { percent, seed, .. } = &$($mut)? **sample;
                            $child::visit_all([percent].into_iter().chain(seed), visit);
                        }
                    }
                    SourceKind::Subquery { query, .. } => visit($child::Query(query)),
                    SourceKind::Functions { functions, .. } => {
                        for function in functions {
                            visit($child::Expr(&$($mut)? function.call));
                        }
                    }
                    _ => {}
                }
            }
        }

        impl From {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                match self {
                    Self::Source(source) => source.$each(visit),
                    Self::Join(join) => {
                        let Join { left, right, on, .. } = &$($mut)? **join;
                        left.$each(visit);
                        right.$each(visit);
                        $child::visit_all(on, visit);
                    }
                }
            }
        }

        impl Write {
            pub fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                let Self { action, view_checks, policy_checks, match_condition, .. } = self;
                $child::visit_all(match_condition, visit);
                for PolicyCheck { condition, .. } in policy_checks {
                    visit($child::Expr(condition));
                }
                action.$each(visit);
                for (_, check) in view_checks {
                    visit($child::Expr(check));
                }
            }
        }

        impl Action {
            fn $each<'a>(&'a $($mut)? self, visit: &mut dyn FnMut($child<'a>)) {
                match self {
                    Self::Insert { row, on_conflict } => {
                        $child::visit_all(row, visit);
                        let updates = on_conflict.into_iter().flat_map(|clause| &$($mut)? clause.update);
                        for ConflictUpdate { assignments, filter, .. } in updates {
                            let values = assignments.into_iter().map(|(_, value)| value);
                            $child::visit_all(values.chain(filter), visit);
                        }
                    }
                    Self::Update(values) => {
                        for (_, value) in values {
                            visit($child::Expr(value));
                        }
                    }
                    Self::Delete => {}
                    Self::Merge(clauses) => {
                        for MergeClause { condition, action, .. } in clauses {
                            $child::visit_all(condition, visit);
                            if let Some(action) = action {
                                action.$each(visit);
                            }
                        }
                    }
                }
            }
        }
    };
}

children!(each_child, Child);
children!(each_child_mut, ChildMut, mut);

impl<'a> Child<'a> {
    /// Visits this and everything under it, parents first.
    pub fn walk(self, visit: &mut dyn FnMut(&Child<'a>)) {
        visit(&self);
        match self {
            Self::Expr(expr) => expr.each_child(&mut |child| child.walk(visit)),
            Self::Query(query) => query.each_child(&mut |child| child.walk(visit)),
        }
    }

    /// Every slot that is read here, whoever fills it.
    pub(crate) fn add_read_slots(self, read: &mut SlotSet) {
        self.walk(&mut |part| match part {
            Child::Expr(expr) => read.extend(expr.as_column()),
            Child::Query(query) => {
                for from in query.from() {
                    from.add_read_buffers(read);
                }
            }
        });
    }

    /// The slots that are read here and filled elsewhere.
    pub fn free_slots(self) -> SlotSet {
        let mut read = SlotSet::default();
        let mut filled = SlotSet::default();
        self.walk(&mut |part| match part {
            Child::Expr(expr) => read.extend(expr.as_column()),
            Child::Query(query) => {
                for from in query.from() {
                    from.add_read_buffers(&mut read);
                }
                query.add_own_slots(&mut filled);
            }
        });
        read.remove_all(&filled);
        read
    }

    pub fn volatility(self) -> Volatility {
        let mut most = Volatility::Immutable;
        self.walk(&mut |part| {
            most = most.max(match part {
                Child::Expr(expr) => expr.own_volatility(),
                Child::Query(_) => Volatility::Stable,
            });
        });
        most
    }
}

impl<'a> ChildMut<'a> {
    pub(crate) fn into_expr(self) -> Option<&'a mut Expr> {
        match self {
            Self::Expr(expr) => Some(expr),
            Self::Query(_) => None,
        }
    }

    /// Visits the queries here that are inside no other query here.
    pub(crate) fn each_outermost_query(self, visit: &mut dyn FnMut(&mut Query)) {
        match self {
            Self::Expr(expr) => expr.each_child_mut(&mut |child| child.each_outermost_query(visit)),
            Self::Query(query) => visit(query),
        }
    }

    /// Offers each expression to `replace`, parents first. What it replaces (by returning true) is not entered.
    pub fn rewrite(self, replace: &mut dyn FnMut(&mut Expr) -> bool) {
        match self {
            Self::Expr(expr) => {
                if !replace(expr) {
                    expr.each_child_mut(&mut |child| child.rewrite(replace));
                }
            }
            Self::Query(query) => query.each_child_mut(&mut |child| child.rewrite(replace)),
        }
    }
}

impl Expr {
    pub fn free_slots(&self) -> SlotSet {
        Child::Expr(self).free_slots()
    }

    pub fn volatility(&self) -> Volatility {
        Child::Expr(self).volatility()
    }

    pub fn is_volatile(&self) -> bool {
        self.volatility() == Volatility::Volatile
    }

    /// Whether it or a part of it passes the test. Subqueries are not entered.
    pub fn any(&self, test: &dyn Fn(&Expr) -> bool) -> bool {
        let mut found = test(self);
        self.each_child(&mut |child| {
            found = found || matches!(child, Child::Expr(expr) if expr.any(test))
        });
        found
    }

    /// How many expressions and queries it is made of.
    pub fn size(&self) -> usize {
        let mut size = 0;
        Child::Expr(self).walk(&mut |_| size += 1);
        size
    }

    pub(crate) fn has_subquery(&self) -> bool {
        self.any(&|expr| matches!(expr.kind, ExprKind::Subquery(_)))
    }

    pub fn is_set_call(&self) -> bool {
        matches!(&self.kind, ExprKind::Call(call) if call.callee.returns_set())
    }

    pub(crate) fn has_set_call(&self) -> bool {
        self.any(&Expr::is_set_call)
    }
}

impl Query {
    pub fn from(&self) -> &[From] {
        match &self.body {
            Body::Select(select) => &select.from,
            Body::Modify(modify) => &modify.from,
            Body::Values(_) | Body::SetOperation(_) => &[],
        }
    }

    pub fn from_mut(&mut self) -> &mut [From] {
        match &mut self.body {
            Body::Select(select) => &mut select.from,
            Body::Modify(modify) => &mut modify.from,
            Body::Values(_) | Body::SetOperation(_) => &mut [],
        }
    }

    /// The slots that this query fills itself, leaving out those of queries inside it.
    fn add_own_slots(&self, filled: &mut SlotSet) {
        filled.extend(self.columns.iter().map(|column| column.slot));
        filled.extend(
            self.with
                .iter()
                .flat_map(|cte| cte.work_table.into_iter().chain([cte.id])),
        );
        for from in self.from() {
            filled.add_all(&from.slots());
        }
        match &self.body {
            Body::Select(select) => {
                if let Some(grouping) = &select.grouping {
                    filled.extend(grouping.aggregates.iter().map(|aggregate| aggregate.slot));
                    filled.extend(grouping.masks.iter().map(|(slot, _)| *slot));
                }
                filled.extend(
                    select
                        .windows
                        .iter()
                        .flat_map(|window| &window.calls)
                        .map(|call| call.slot),
                );
            }
            Body::Modify(modify) => {
                filled.extend(modify.write.slots().chain(modify.write.system.xmin))
            }
            Body::Values(_) | Body::SetOperation(_) => {}
        }
    }
}

impl Write {
    /// The slots that the write fills, whether or not anything reads them.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let update = match &self.action {
            Action::Insert {
                on_conflict: Some(clause),
                ..
            } => clause.update.as_ref(),
            _ => None,
        };
        let excluded = update.into_iter().flat_map(|update| &update.excluded);
        self.columns
            .iter()
            .chain(excluded)
            .copied()
            .chain([self.row_id, self.xmax])
            .chain(self.returned.slots())
            .chain(self.system.table_oid)
    }
}

impl From {
    /// The slots of its sources.
    pub fn slots(&self) -> SlotSet {
        self.sources().into_iter().flat_map(Source::slots).collect()
    }

    pub fn free_slots(&self) -> SlotSet {
        let mut read = SlotSet::default();
        self.add_read_buffers(&mut read);
        self.each_child(&mut |child| read.add_all(&child.free_slots()));
        read.remove_all(&self.slots());
        read
    }

    fn add_read_buffers(&self, read: &mut SlotSet) {
        read.extend(self.sources().into_iter().filter_map(Source::buffer));
    }
}

impl Source {
    pub fn free_slots(&self) -> SlotSet {
        let mut read: SlotSet = self.buffer().into_iter().collect();
        self.each_child(&mut |child| read.add_all(&child.free_slots()));
        if matches!(
            self.kind,
            SourceKind::Relation {
                visible: Some(_),
                ..
            }
        ) {
            read.remove_all(&self.slots().collect());
        }
        read
    }

    /// The slot that stands for the rows of the `WITH` query that it reads.
    fn buffer(&self) -> Option<Slot> {
        match self.kind {
            SourceKind::Cte { id, .. } | SourceKind::WorkTable { id, .. } => Some(id),
            _ => None,
        }
    }
}
