//! Chooses among the statements that change the schema, and parses `CREATE` of views, sequences and schemas.

use lockpoint_types::{Error, Result, bail};

use super::name::is_column_name;
use super::parser::Parser;
use crate::ast::{
    CommonTable, CreateSequence, CreateView, Ddl, Dml, Expr, ExprKind, FromItem, Ident,
    NamedOption, ObjectName, OptionValue, Persistence, QualifiedName, Query, QueryBody,
    RelationKind, Select, SelectItem, SequenceOption, With,
};

impl Parser<'_> {
    pub(super) fn ddl(&mut self) -> Result<Ddl> {
        match self.advance().syntax() {
            "create" => self.create(),
            "alter" => self.alter(),
            "drop" if self.eat("owned by") => Ok(Ddl::DropOwned {
                roles: self.list(Self::role_name)?,
                cascade: self.cascade(),
            }),
            "drop" => self.drop_objects(),
            "reassign" => self.reassign_owned(),
            "comment" => self.comment(),
            "grant" | "revoke" => self.grant_or_revoke(),
            "truncate" => {
                self.eat("table");
                let tables = self.list(Self::table_name)?;
                let restart_identity = self
                    .eat_one(&[("restart identity", true), ("continue identity", false)])
                    == Some(true);
                Ok(Ddl::Truncate {
                    tables,
                    restart_identity,
                    cascade: self.cascade(),
                })
            }
            "refresh" => {
                self.expect("materialized view")?;
                Ok(Ddl::Refresh {
                    concurrently: self.eat("concurrently"),
                    view: self.qualified_name()?,
                    with_data: self.with_data()?,
                })
            }
            _ => self.reindex(),
        }
    }

    fn create(&mut self) -> Result<Ddl> {
        let or_replace = self.eat("or replace");
        match self.syntax() {
            "function" | "procedure" => {
                return self.create_routine(or_replace).map(Ddl::CreateRoutine);
            }
            "aggregate" => {
                return self
                    .create_aggregate(or_replace)
                    .map(Box::new)
                    .map(Ddl::CreateAggregate);
            }
            "rule" => return self.create_rule(or_replace),
            "trigger" | "constraint" => {
                return self.create_trigger(or_replace).map(Ddl::CreateTrigger);
            }
            "text" => {
                self.refuse_object_kind("CREATE")?;
                return self.create_text_search();
            }
            _ => self.refuse_object_kind("CREATE")?,
        }
        let persistence = self.persistence();
        match self.syntax() {
            "view" | "recursive" => self
                .create_view(or_replace, persistence)
                .map(Ddl::CreateView),
            _ if or_replace => Err(self.unexpected()),
            "table" => self.create_table(persistence),
            "materialized" if persistence != Persistence::Temporary => {
                self.create_materialized_view(persistence)
            }
            "sequence" => {
                self.advance();
                let if_not_exists = self.eat("if not exists");
                let name = self.qualified_name()?;
                Ok(Ddl::CreateSequence(CreateSequence {
                    name,
                    persistence,
                    if_not_exists,
                    options: self.sequence_options()?,
                }))
            }
            _ if persistence != Persistence::Permanent => Err(self.unexpected()),
            "index" | "unique" => self.create_index().map(Ddl::CreateIndex),
            "schema" => self.create_schema(),
            "policy" => self.create_policy(),
            "cast" => self.create_cast().map(Ddl::CreateCast),
            "operator" => self.create_operator(),
            "type" => self.create_type(),
            "event" => self.create_event_trigger(),
            "publication" => self.create_publication(),
            "statistics" => self.create_statistics(),
            "domain" => self.create_domain().map(Ddl::CreateDomain),
            "collation" => self.create_collation(),
            "extension" => self.create_extension(),
            "role" | "user" | "group" => self.create_role(),
            _ => Err(self.unexpected()),
        }
    }

    pub(super) fn persistence(&mut self) -> Persistence {
        let temporary = [
            "temp",
            "temporary",
            "local temp",
            "local temporary",
            "global temp",
            "global temporary",
        ];
        if temporary.iter().any(|phrase| self.eat(phrase)) {
            Persistence::Temporary
        } else if self.eat("unlogged") {
            Persistence::Unlogged
        } else {
            Persistence::Permanent
        }
    }

    /// An optional `WITH [NO] DATA`.
    pub(super) fn with_data(&mut self) -> Result<bool> {
        if !self.eat("with") {
            return Ok(true);
        }
        let with_data = !self.eat("no");
        self.expect("data")?;
        Ok(with_data)
    }

    fn create_view(&mut self, or_replace: bool, persistence: Persistence) -> Result<CreateView> {
        if persistence == Persistence::Unlogged {
            bail!(
                SYNTAX_ERROR,
                "views cannot be unlogged because they do not have storage"
            );
        }
        let recursive = self.eat("recursive");
        self.expect("view")?;
        let name = self.qualified_name()?;
        let columns = if recursive {
            self.tuple(Self::ident)?
        } else {
            self.optional_tuple(Self::ident)?
        };
        let mut options = self
            .after("with", Self::definition_options)?
            .unwrap_or_default();
        self.expect("as")?;
        let mut query = self.query()?;
        let at = self.at();
        let checks = [
            ("with check option", "cascaded"),
            ("with cascaded check option", "cascaded"),
            ("with local check option", "local"),
        ];
        if let Some(check) = self.eat_one(&checks) {
            options.push(NamedOption {
                name: "check_option".to_owned(),
                value: OptionValue::Text(check.to_owned()),
                at,
            });
        }
        if recursive {
            query = recursive_view_query(&name, &columns, query);
        }
        Ok(CreateView {
            name,
            or_replace,
            temporary: persistence == Persistence::Temporary,
            columns,
            options,
            query,
        })
    }

    pub(super) fn sequence_options(&mut self) -> Result<Vec<SequenceOption>> {
        let mut options = Vec::new();
        while !self.at_statement_end() && !self.sees(")") {
            self.add_sequence_option(&mut options)?;
        }
        Ok(options)
    }

    pub(super) fn add_sequence_option(&mut self, options: &mut Vec<SequenceOption>) -> Result<()> {
        let at = self.at();
        let option = self.sequence_option()?;
        push_once(options, option, at)
    }

    fn sequence_option(&mut self) -> Result<SequenceOption> {
        for word in ["logged", "unlogged"] {
            self.refuse(word, "LOGGED or UNLOGGED among a sequence's options")?;
        }
        let fixed = [
            ("no minvalue", SequenceOption::MinValue(None)),
            ("no maxvalue", SequenceOption::MaxValue(None)),
            ("no cycle", SequenceOption::Cycle(false)),
            ("cycle", SequenceOption::Cycle(true)),
        ];
        Ok(if let Some(option) = self.eat_one(&fixed) {
            option
        } else if self.eat("as") {
            SequenceOption::As(self.type_name()?)
        } else if self.eat("increment by") || self.eat("increment") {
            SequenceOption::Increment(self.bigint()?)
        } else if self.eat("minvalue") {
            SequenceOption::MinValue(Some(self.bigint()?))
        } else if self.eat("maxvalue") {
            SequenceOption::MaxValue(Some(self.bigint()?))
        } else if self.eat("start with") || self.eat("start") {
            SequenceOption::Start(self.bigint()?)
        } else if self.eat("restart") {
            SequenceOption::Restart(if self.eat("with") || self.sees_number() {
                Some(self.bigint()?)
            } else {
                None
            })
        } else if self.eat("cache") {
            SequenceOption::Cache(self.bigint()?)
        } else if self.eat("owned by") {
            SequenceOption::OwnedBy(if self.eat("none") {
                None
            } else {
                Some(self.table_and_column()?)
            })
        } else {
            self.expect("sequence name")?;
            SequenceOption::Name(self.qualified_name()?)
        })
    }

    fn create_schema(&mut self) -> Result<Ddl> {
        self.expect("schema")?;
        let if_not_exists = self.eat("if not exists");
        let name = if self.sees("authorization") {
            None
        } else {
            Some(self.name()?)
        };
        let owner = self.after("authorization", Self::role_name)?;
        let mut elements = Vec::new();
        while matches!(self.syntax(), "create" | "grant") {
            if if_not_exists {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "CREATE SCHEMA IF NOT EXISTS cannot include schema elements"
                );
            }
            let not_an_element = self.unexpected();
            match self.nested(Self::ddl)? {
                element @ (Ddl::CreateTable(_)
                | Ddl::CreateView(_)
                | Ddl::CreateIndex(_)
                | Ddl::CreateSequence(_)
                | Ddl::CreateTrigger(_)
                | Ddl::Grant(_)) => elements.push(element),
                _ => return Err(not_an_element),
            }
        }
        Ok(Ddl::CreateSchema {
            name,
            owner,
            if_not_exists,
            elements,
        })
    }

    fn reindex(&mut self) -> Result<Ddl> {
        let options = if self.sees("(") {
            self.utility_options()?
        } else {
            Vec::new()
        };
        let kind = self.expect_one(
            &["index", "table", "schema", "database", "system"].map(|kind| (kind, kind)),
        )?;
        let concurrently =
            self.eat("concurrently") || options.iter().any(|option| option.name == "concurrently");
        let object = match kind {
            "index" => Some(ObjectName::Relation(
                RelationKind::Index,
                self.qualified_name()?,
            )),
            "table" => Some(ObjectName::Relation(
                RelationKind::Table,
                self.qualified_name()?,
            )),
            "schema" => Some(ObjectName::Schema(self.name()?)),
            _ if is_column_name(self.peek()) => Some(ObjectName::Database(self.name()?)),
            _ => None,
        };
        Ok(Ddl::Reindex {
            object,
            concurrently,
        })
    }
}

/// Adds an option unless one of its kind is there already.
pub(super) fn push_once<T>(options: &mut Vec<T>, option: T, at: u32) -> Result<()> {
    if options
        .iter()
        .any(|earlier| std::mem::discriminant(earlier) == std::mem::discriminant(&option))
    {
        return Err(Error::syntax("conflicting or redundant options").at(at));
    }
    options.push(option);
    Ok(())
}

/// `WITH RECURSIVE view (columns) AS (query) SELECT columns FROM view`.
fn recursive_view_query(view: &QualifiedName, columns: &[Ident], query: Query) -> Query {
    let at = view.at;
    let table = CommonTable {
        name: Ident {
            name: view.name.clone(),
            at,
        },
        columns: columns.iter().map(|column| column.name.clone()).collect(),
        materialized: None,
        body: Dml::Query(Box::new(query)),
        search: None,
        cycle: None,
    };
    let item = |name: &String| SelectItem {
        expr: Expr {
            kind: ExprKind::Column(vec![name.clone()]),
            at,
        },
        alias: None,
    };
    let select = Select {
        items: table.columns.iter().map(item).collect(),
        from: vec![FromItem::Table {
            only: false,
            name: QualifiedName::bare(&view.name, at),
            alias: None,
        }],
        ..Select::default()
    };
    Query {
        with: Some(With {
            recursive: true,
            tables: vec![table],
        }),
        ..Query::new(QueryBody::Select(Box::new(select)), at)
    }
}
