//! `INSERT`, `UPDATE`, `DELETE` and `MERGE`.

use lockpoint_types::{Error, Result};

use super::name::is_column_name;
use super::parser::Parser;
use crate::ast::{
    Assignment, ConflictAction, ConflictTarget, Delete, Dml, IndexElement, Insert, Merge,
    MergeAction, MergeClause, MergeMatch, OnConflict, Overriding, Returning, RowAlias, RowFilter,
    Target, TargetColumn, Update, With,
};

impl Parser<'_> {
    /// A query, or a statement that writes.
    pub fn dml(&mut self) -> Result<Dml> {
        let with = self.with_clause()?;
        if matches!(self.syntax(), "insert" | "update" | "delete" | "merge") {
            self.select_into = Default::default();
        }
        Ok(match self.syntax() {
            "insert" => Dml::Insert(Box::new(self.insert(with)?)),
            "update" => Dml::Update(Box::new(self.update(with)?)),
            "delete" => Dml::Delete(Box::new(self.delete(with)?)),
            "merge" => Dml::Merge(Box::new(self.merge(with)?)),
            _ => Dml::Query(Box::new(self.query_after(with)?)),
        })
    }

    fn insert(&mut self, with: Option<With>) -> Result<Insert> {
        self.expect("insert into")?;
        let target = Target {
            label: self.source_label(),
            name: self.qualified_name()?,
            only: false,
            alias: self.after("as", Self::name)?,
        };
        let columns = if self.sees_parenthesized_query() {
            Vec::new()
        } else {
            self.optional_tuple(Self::target_column)?
        };
        let overriding = self.overriding();
        let all_default = columns.is_empty() && overriding.is_none() && self.eat("default values");
        let source = if all_default {
            None
        } else {
            Some(self.query()?)
        };
        let on_conflict = if self.sees("on") {
            Some(self.on_conflict()?)
        } else {
            None
        };
        Ok(Insert {
            with,
            target,
            columns,
            overriding,
            source,
            on_conflict,
            returning: self.returning()?,
        })
    }

    fn overriding(&mut self) -> Option<Overriding> {
        self.eat_one(&[
            ("overriding system value", Overriding::SystemValue),
            ("overriding user value", Overriding::UserValue),
        ])
    }

    fn on_conflict(&mut self) -> Result<OnConflict> {
        let at = self.at();
        self.expect("on conflict")?;
        let target = if self.sees("(") {
            let elements = self.tuple(Self::index_element)?;
            Some(ConflictTarget::Index {
                elements,
                predicate: self.after("where", Self::expression)?,
            })
        } else {
            self.after("on constraint", Self::ident)?
                .map(ConflictTarget::Constraint)
        };
        self.expect("do")?;
        let action = if self.eat("nothing") {
            ConflictAction::Nothing
        } else {
            self.expect("update")?;
            ConflictAction::Update {
                assignments: self.assignments()?,
                filter: self.after("where", Self::expression)?,
            }
        };
        Ok(OnConflict { target, action, at })
    }

    pub(super) fn index_element(&mut self) -> Result<IndexElement> {
        let expr = match self.syntax() {
            "(" => self.parenthesized(Self::expression)?,
            _ if is_column_name(self.peek()) || self.syntax_at(1) == "(" => self.primary()?,
            _ => return Err(self.unexpected()),
        };
        let collation = self.after("collate", Self::qualified_name)?;
        let has_class =
            is_column_name(self.peek()) && !self.sees("nulls first") && !self.sees("nulls last");
        let operator_class = if has_class {
            Some(self.qualified_name()?)
        } else {
            None
        };
        let class_options = if has_class && self.sees("(") {
            self.definition_options()?
        } else {
            Vec::new()
        };
        Ok(IndexElement {
            expr,
            collation,
            operator_class,
            class_options,
            descending: self.descending(),
            nulls_first: self.nulls_first(),
        })
    }

    fn update(&mut self, with: Option<With>) -> Result<Update> {
        self.expect("update")?;
        Ok(Update {
            with,
            target: self.target()?,
            assignments: self.assignments()?,
            from: self.list_after("from", Self::table_reference)?,
            filter: self.row_filter()?,
            returning: self.returning()?,
        })
    }

    fn delete(&mut self, with: Option<With>) -> Result<Delete> {
        self.expect("delete from")?;
        Ok(Delete {
            with,
            target: self.target()?,
            using: self.list_after("using", Self::table_reference)?,
            filter: self.row_filter()?,
            returning: self.returning()?,
        })
    }

    fn merge(&mut self, with: Option<With>) -> Result<Merge> {
        self.expect("merge into")?;
        let target = self.target()?;
        self.expect("using")?;
        let source = self.table_reference()?;
        let on = self.expression_after("on")?;
        let mut clauses = vec![self.merge_clause()?];
        while self.sees("when") {
            clauses.push(self.merge_clause()?);
        }
        Ok(Merge {
            with,
            target,
            source,
            on,
            clauses,
            returning: self.returning()?,
        })
    }

    fn merge_clause(&mut self) -> Result<MergeClause> {
        self.expect("when")?;
        let when = self.expect_one(&[
            ("matched", MergeMatch::Matched),
            ("not matched by source", MergeMatch::NotBySource),
            ("not matched by target", MergeMatch::NotByTarget),
            ("not matched", MergeMatch::NotByTarget),
        ])?;
        let has_target = when != MergeMatch::NotByTarget;
        let condition = self.after("and", Self::expression)?;
        self.expect("then")?;
        let action = if self.eat("do nothing") {
            MergeAction::Nothing
        } else if has_target && self.eat("delete") {
            MergeAction::Delete
        } else if has_target {
            self.expect("update")?;
            MergeAction::Update(self.assignments()?)
        } else if self.eat("insert default values") {
            MergeAction::Insert {
                columns: Vec::new(),
                overriding: None,
                values: None,
            }
        } else {
            self.expect("insert")?;
            let columns = self.optional_tuple(Self::target_column)?;
            let overriding = self.overriding();
            self.expect("values")?;
            MergeAction::Insert {
                columns,
                overriding,
                values: Some(self.tuple(Self::expression)?),
            }
        };
        Ok(MergeClause {
            when,
            condition,
            action,
        })
    }

    fn target(&mut self) -> Result<Target> {
        let label = self.source_label();
        let table = self.table_name()?;
        let aliased = self.eat("as") || (is_column_name(self.peek()) && !self.sees("set"));
        Ok(Target {
            label,
            name: table.name,
            only: table.only,
            alias: if aliased { Some(self.name()?) } else { None },
        })
    }

    fn target_column(&mut self) -> Result<TargetColumn> {
        self.nested(|parser| {
            Ok(TargetColumn {
                name: parser.ident()?,
                indirection: parser.indirection()?,
            })
        })
    }

    fn assignments(&mut self) -> Result<Vec<Assignment>> {
        self.expect("set")?;
        self.list(|parser| {
            Ok(if parser.sees("(") {
                Assignment::Multiple {
                    columns: parser.tuple(Self::target_column)?,
                    source: parser.expression_after("=")?,
                }
            } else {
                Assignment::Single {
                    column: parser.target_column()?,
                    value: parser.expression_after("=")?,
                }
            })
        })
    }

    fn row_filter(&mut self) -> Result<Option<RowFilter>> {
        self.after("where", |parser| {
            if parser.eat("current of") {
                parser.ident().map(RowFilter::CurrentOf)
            } else {
                parser.expression().map(RowFilter::Where)
            }
        })
    }

    fn returning(&mut self) -> Result<Returning> {
        let mut returning = Returning::default();
        if !self.eat("returning") {
            return Ok(returning);
        }
        if self.eat("with") {
            self.tuple(|parser| parser.row_alias(&mut returning))?;
        }
        let start = self.at();
        returning.items = self.list(Self::select_item)?;
        for (alias, name) in [(&mut returning.old, "old"), (&mut returning.new, "new")] {
            if alias.is_none() && self.has_read_name(name, start) {
                *alias = Some(RowAlias {
                    label: None,
                    name: name.to_owned(),
                    is_declared: false,
                });
            }
        }
        Ok(returning)
    }

    fn row_alias(&mut self, returning: &mut Returning) -> Result<()> {
        let at = self.at();
        let (row, alias) = if self.eat("old") {
            ("OLD", &mut returning.old)
        } else {
            self.expect("new")?;
            ("NEW", &mut returning.new)
        };
        self.expect("as")?;
        if alias.is_some() {
            return Err(Error::syntax(format!("{row} cannot be specified multiple times")).at(at));
        }
        *alias = Some(RowAlias {
            label: self.source_label(),
            name: self.name()?,
            is_declared: true,
        });
        Ok(())
    }
}
