//! Windows and the calls over them. Like an aggregate, a call leaves a slot in its place.

use lockpoint_types::{Body, Result, Type, TypeCatalog, bail};

use super::coerce::converts_implicitly;
use super::collation::Comparing;
use super::scope::Clause;
use super::{Binder, Coercion};
use crate::ast::{self, FrameExclusion, FrameUnit, FunctionCall, Ident, Over};
use crate::tree::{
    Call, Expr, ExprKind, Frame, FrameBound, SortKey, Spelled, Static, Window, WindowCall,
};

/// An entry of the `WINDOW` clause.
#[derive(Clone)]
pub(super) struct NamedWindow {
    name: String,
    window: Window,
    /// It was written with a frame clause, so no other window may build on it.
    has_frame: bool,
}

impl Binder<'_> {
    pub(super) fn window_call(
        &mut self,
        written: &FunctionCall,
        mut call: Call,
        returns: Type,
    ) -> Result<Expr> {
        let refused = match call.callee.body() {
            _ if written.distinct => Some("DISTINCT is not implemented for window functions"),
            _ if !written.order_by.is_empty() => {
                Some("aggregate ORDER BY is not implemented for window functions")
            }
            Some(Body::Window(_)) if written.filter.is_some() => {
                Some("FILTER is not implemented for non-aggregate window functions")
            }
            _ if call.args.iter().any(Expr::has_set_call) => {
                Some("window function calls cannot contain set-returning function calls")
            }
            _ => None,
        };
        if let Some(message) = refused {
            bail!(FEATURE_NOT_SUPPORTED, "{message}");
        }
        let scope = self.scope();
        if !scope.clause.windows {
            bail!(
                WINDOWING_ERROR,
                "window functions are not allowed in {}",
                scope.clause.name
            );
        }
        let mut earlier = scope.windows.iter().flat_map(|window| &window.calls);
        if earlier.any(|earlier| {
            call.args
                .iter()
                .any(|arg| arg.free_slots().contains(earlier.slot))
        }) {
            bail!(WINDOWING_ERROR, "window function calls cannot be nested");
        }

        let filter = self.condition_clause(
            written.filter.as_ref(),
            Clause {
                name: "FILTER",
                ..Clause::HAVING
            },
        )?;
        let window = match written.over.as_ref() {
            Some(Over::Named(name)) => self.named_window(name)?.window,
            Some(Over::Window(window)) => self.window(window)?,
            None => bail!(
                WRONG_OBJECT_TYPE,
                "window function {} requires an OVER clause",
                written.name
            ),
        };
        self.apply_collation(&mut call)?;
        let model = Expr {
            collation: self.result_collation(&call, returns)?,
            ..Expr::null(returns)
        };
        let slot = self.new_slot();

        let windows = &mut self.scope().windows;
        let same = |it: &Window| {
            (&it.partition_by, &it.order_by, &it.frame)
                == (&window.partition_by, &window.order_by, &window.frame)
        };
        let position = windows.iter().position(same).unwrap_or_else(|| {
            windows.push(window.clone());
            windows.len() - 1
        });
        let calls = &mut windows[position].calls;
        let same = calls
            .iter()
            .find(|it| it.call == call && it.filter == filter)
            .map(|it| it.slot);
        let is_volatile = call.args.iter().chain(&filter).any(Expr::is_volatile);
        if let Some(first) = same.filter(|_| !is_volatile) {
            return Ok(model.like(ExprKind::Column(first)));
        }
        let window_name = match &written.over {
            Some(Over::Named(name)) => Some(name.name.clone()),
            _ => None,
        };
        calls.push(WindowCall {
            slot,
            ty: returns,
            call,
            filter,
            window_name: Spelled(window_name),
        });
        if let Some(first) = same {
            self.repeated_calls.insert(slot, first);
        }
        Ok(model.like(ExprKind::Column(slot)))
    }

    pub(super) fn window_clause(&mut self, windows: &[(Ident, ast::Window)]) -> Result<()> {
        for (name, window) in windows {
            if self.named_window(name).is_ok() {
                bail!(
                    WINDOWING_ERROR,
                    "window \"{}\" is already defined",
                    name.name
                );
            }
            let bound = self.window(window)?;
            self.scope().named_windows.push(NamedWindow {
                name: name.name.clone(),
                window: bound,
                has_frame: window.frame.is_some(),
            });
        }
        Ok(())
    }

    fn named_window(&mut self, name: &Ident) -> Result<NamedWindow> {
        let windows = &self.scope().named_windows;
        match windows.iter().find(|known| known.name == name.name) {
            Some(known) => Ok(known.clone()),
            None => bail!(UNDEFINED_OBJECT, "window \"{}\" does not exist", name.name),
        }
    }

    fn window(&mut self, window: &ast::Window) -> Result<Window> {
        let mut partition_by = Vec::new();
        let mut order_by = Vec::new();
        if let Some(name) = &window.base {
            let NamedWindow {
                window: base,
                has_frame,
                ..
            } = self.named_window(name)?;
            let name = &name.name;
            if !window.partition_by.is_empty() {
                bail!(
                    WINDOWING_ERROR,
                    "cannot override PARTITION BY clause of window \"{name}\""
                );
            } else if !window.order_by.is_empty() && !base.order_by.is_empty() {
                bail!(
                    WINDOWING_ERROR,
                    "cannot override ORDER BY clause of window \"{name}\""
                );
            } else if has_frame {
                bail!(
                    WINDOWING_ERROR,
                    "cannot copy window \"{name}\" because it has a frame clause"
                );
            }
            partition_by = base.partition_by;
            order_by = base.order_by;
        }
        self.in_clause(Clause::WINDOW, |binder| {
            for key in &window.partition_by {
                let key = binder
                    .expr(key)
                    .and_then(|key| binder.text_if_unknown(key))?;
                partition_by.push(binder.comparable(key, Comparing::Equality)?);
            }
            for item in &window.order_by {
                let key = binder.expr(&item.expr)?;
                order_by.push(binder.sort_key(key, item)?);
            }
            Ok(())
        })?;
        let (unit, exclusion) = window
            .frame
            .as_ref()
            .map_or((FrameUnit::Range, FrameExclusion::NoOthers), |it| {
                (it.unit, it.exclusion)
            });
        if unit == FrameUnit::Groups && order_by.is_empty() {
            bail!(WINDOWING_ERROR, "GROUPS mode requires an ORDER BY clause");
        }
        let (start, end) = match &window.frame {
            Some(frame) => (
                self.frame_bound(&frame.start, unit, &mut order_by)?,
                self.frame_bound(&frame.end, unit, &mut order_by)?,
            ),
            None => (FrameBound::Unbounded, FrameBound::CurrentRow),
        };
        Ok(Window {
            partition_by,
            order_by,
            frame: Frame {
                unit,
                start,
                end,
                exclusion,
            },
            calls: Vec::new(),
        })
    }

    fn frame_bound(
        &mut self,
        bound: &ast::FrameBound,
        unit: FrameUnit,
        order_by: &mut [SortKey],
    ) -> Result<FrameBound> {
        let (offset, preceding) = match bound {
            ast::FrameBound::UnboundedPreceding | ast::FrameBound::UnboundedFollowing => {
                return Ok(FrameBound::Unbounded);
            }
            ast::FrameBound::CurrentRow => return Ok(FrameBound::CurrentRow),
            ast::FrameBound::Preceding(offset) => (offset, true),
            ast::FrameBound::Following(offset) => (offset, false),
        };
        let (keyword, clause) = match unit {
            FrameUnit::Range => ("RANGE", "window RANGE"),
            FrameUnit::Rows => ("ROWS", "window ROWS"),
            FrameUnit::Groups => ("GROUPS", "window GROUPS"),
        };
        let offset = self.in_clause(Clause::plain(clause), |binder| binder.expr(offset))?;
        self.check_reads_no_column(&offset, keyword)?;
        if unit != FrameUnit::Range {
            let offset = self.coerce_argument(offset, Type::INT8, keyword)?;
            return Ok(FrameBound::Offset {
                offset,
                preceding,
                in_range: None,
            });
        }
        let [key] = order_by else {
            bail!(
                WINDOWING_ERROR,
                "RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"
            );
        };
        let catalog = self.cx.catalog;
        let key_type = catalog.base_type(key.expr.ty);
        let fitting = self.cx.library.named("in_range").iter().filter(|function| {
            function.params[0] == key_type
                && converts_implicitly(catalog, offset.ty, function.params[2])
        });
        let wanted = if offset.ty == Type::UNKNOWN {
            key_type
        } else {
            offset.ty
        };
        let Some(function) = fitting.min_by_key(|function| function.params[2] != wanted) else {
            let key = self.cx.type_name(key_type);
            let offset = self.cx.type_name(offset.ty);
            let message = "RANGE with offset PRECEDING/FOLLOWING is not supported";
            bail!(
                FEATURE_NOT_SUPPORTED,
                "{message} for column type {key} and offset type {offset}"
            );
        };
        let offset = self.coerce(offset, function.params[2], -1, Coercion::Implicit)?;
        Ok(FrameBound::Offset {
            offset,
            preceding,
            in_range: Some(Static(function)),
        })
    }

    /// For what is evaluated once, before the current query has any row.
    pub(super) fn check_reads_no_column(&self, expr: &Expr, construct: &str) -> Result<()> {
        if expr
            .free_slots()
            .iter()
            .any(|slot| self.slot_levels[slot.index()] == self.scopes.len())
        {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "argument of {construct} must not contain variables"
            );
        }
        Ok(())
    }
}
