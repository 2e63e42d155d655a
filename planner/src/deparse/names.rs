//! The names of objects as SQL must write them: quoted if need be, and qualified unless the search path finds them.

use lockpoint_types::identifier::quote;
use lockpoint_types::{Oid, Type, TypeCatalog, TypeKind};

use crate::Context;
use crate::ast::Operator;
use crate::catalog::{
    Collation, Definition, Function, IndexMethod, Object, PG_CATALOG, Relation, TextSearchObject,
    UserOperator, operator_class_extension,
};
use crate::tree::{Call, Callee};

impl Context<'_> {
    pub(crate) fn relation_sql(&self, relation: &Relation) -> String {
        self.qualify(relation.schema, &relation.name, |schema| {
            self.catalog
                .relation_named(schema, &relation.name)
                .is_some()
        })
    }

    pub(crate) fn collation_sql(&self, collation: &Collation) -> String {
        self.qualify(collation.schema, &collation.name, |schema| {
            self.catalog
                .collation_named(schema, &collation.name)
                .is_some()
        })
    }

    pub fn function_sql(&self, function: &Function) -> String {
        let types = |function: &Function| {
            function
                .inputs()
                .map(|parameter| parameter.ty)
                .collect::<Vec<_>>()
        };
        let own = types(function);
        self.qualify(function.schema, &function.name, |schema| {
            self.catalog
                .functions_named(schema, &function.name)
                .any(|other| types(other) == own)
                || (schema == PG_CATALOG
                    && self.builtins(Some(schema), &function.name).any(|builtin| {
                        builtin.params == own && !builtin.is_newer_than_server(self.env)
                    }))
        })
    }

    /// The function of a call, with its schema if the name alone would find another for these arguments.
    pub(super) fn callee_sql(&self, call: &Call) -> String {
        let name = call.callee.name();
        let mut defined = self
            .catalog
            .objects_named(name)
            .filter(|object| object.as_function().is_some());
        let (home, has_rivals) = match &call.callee {
            Callee::Builtin(builtin) => (
                self.home_schema(builtin.extension).unwrap_or(PG_CATALOG),
                defined.next().is_some(),
            ),
            Callee::User(function) => (
                function.schema,
                defined.nth(1).is_some() || !self.library.named(name).is_empty(),
            ),
        };
        let is_found = self.search_path.contains(&home)
            && Some(home) != self.temp_schema
            && (!has_rivals || crate::bind::name_suffices(*self, call));
        if is_found {
            quote(name).into_owned()
        } else {
            self.qualified_sql(home, name)
        }
    }

    /// `extension` is the one that brings the operator, if any.
    pub(crate) fn operator_sql(&self, symbol: &str, extension: Option<&str>) -> String {
        match self.hidden_home(extension) {
            Some(schema) => format!("OPERATOR({}.{symbol})", quote(schema)),
            None => symbol.to_owned(),
        }
    }

    pub(super) fn defined_operator_sql(&self, operator: &UserOperator) -> String {
        if self.is_operator_visible(operator) {
            operator.name.clone()
        } else {
            self.qualified_operator_sql(operator.schema, &operator.name)
        }
    }

    /// Whether a user's operator on the search path hides a built-in one that takes this type first.
    pub(super) fn is_operator_overridden(&self, symbol: &str, first: Type) -> bool {
        self.catalog.operators_named(symbol).any(|operator| {
            (operator.operands[0] == first || operator.operands[0].is_polymorphic())
                && self
                    .builtins(None, symbol)
                    .any(|builtin| builtin.params == operator.operands)
                && self.is_operator_visible(operator)
        })
    }

    pub(super) fn qualified_operator_sql(&self, schema: Oid, symbol: &str) -> String {
        let schema = self
            .catalog
            .schema(schema)
            .map_or("", |schema| &schema.name);
        format!("{}.{symbol}", quote(schema))
    }

    /// The text of a `regoper`, which has a schema if the symbol alone could mean several operators.
    pub fn regoper_sql(&self, schema: Oid, symbol: &str) -> String {
        let is_alone = self
            .operators(&Operator::new(symbol))
            .is_ok_and(|found| found.len() == 1);
        if is_alone && self.search_path.contains(&schema) {
            symbol.to_owned()
        } else {
            self.qualified_operator_sql(schema, symbol)
        }
    }

    /// What follows the symbol in a `regoperator`.
    pub fn operands_sql(&self, operands: &[Type]) -> String {
        let types: Vec<_> = operands.iter().map(|&ty| self.type_only_sql(ty)).collect();
        format!(
            "({}{})",
            if types.len() == 1 { "NONE," } else { "" },
            types.join(",")
        )
    }

    pub(crate) fn operator_class_sql(&self, method: IndexMethod, class: &str) -> String {
        match self.hidden_home(operator_class_extension(method, class)) {
            Some(schema) => format!("{}.{}", quote(schema), quote(class)),
            None => quote(class).into_owned(),
        }
    }

    /// The schema of an extension, unless it is on the search path.
    fn hidden_home(&self, extension: Option<&str>) -> Option<&str> {
        let home = self
            .home_schema(Some(extension?))
            .filter(|home| !self.search_path.contains(home))?;
        Some(&self.catalog.schema(home)?.name)
    }

    /// Whether a user's type earlier on the search path bears the name of a built-in one.
    fn is_hidden_type(&self, name: &str) -> bool {
        let mut earlier = self
            .search_path
            .iter()
            .take_while(|&&schema| schema != PG_CATALOG);
        earlier.any(|&schema| self.catalog.type_named(schema, name).is_some())
    }

    /// A built-in function, which an extension may have put in another schema than `pg_catalog`.
    pub(super) fn builtin_sql(&self, name: &str, extension: Option<&str>) -> String {
        let home = self.home_schema(extension).unwrap_or(PG_CATALOG);
        self.qualify(home, name, |schema| schema == home)
    }

    /// As `format_type` prints it. Without a modifier, `character` and `bit` would be read as having length 1.
    pub fn type_sql(&self, ty: Type, typmod: i32) -> String {
        let catalog = self.catalog;
        let element = match catalog.find(ty).map(|info| &info.kind) {
            Some(TypeKind::Array(element)) if !matches!(ty, Type::INT2VECTOR | Type::OIDVECTOR) => {
                *element
            }
            _ => ty,
        };
        let name = match (catalog.type_definer(element), element.extension()) {
            (Some(definer), _) => self.qualify(definer.schema(), definer.name(), |schema| {
                catalog.type_named(schema, definer.name()).is_some()
                    || (schema == PG_CATALOG && Type::builtin_named(definer.name()).is_some())
            }),
            (None, Some(extension)) => {
                self.builtin_sql(&catalog.type_name(element, -1), Some(extension))
                    + &lockpoint_types::typmod::display(element, typmod)
            }
            _ if element == Type::BPCHAR && typmod < 0 => "bpchar".to_owned(),
            _ if element == Type::BIT && typmod < 0 => "\"bit\"".to_owned(),
            _ => match catalog.type_name(element, typmod) {
                name if self.is_hidden_type(&name) => self.qualified_sql(PG_CATALOG, &name),
                name => name,
            },
        };
        if element == ty { name } else { name + "[]" }
    }

    /// Where no modifier can follow, as in a function's signature.
    pub fn type_only_sql(&self, ty: Type) -> String {
        match ty {
            Type::BPCHAR | Type::BPCHAR_ARRAY | Type::BIT | Type::BIT_ARRAY => {
                self.catalog.type_name(ty, -1)
            }
            _ => self.type_sql(ty, -1),
        }
    }

    /// The text of a `regclass` or one of its kin, if it names an object of the catalog.
    pub fn object_sql(&self, reg_type: Type, oid: Oid) -> Option<String> {
        let catalog = self.catalog;

        Some(match reg_type {
            Type::REGCLASS => self.relation_sql(catalog.relation(oid)?),
            Type::REGTYPE => self.type_only_sql(catalog.find(Type(oid))?.ty),
            Type::REGNAMESPACE => quote(&catalog.schema(oid)?.name).into_owned(),
            Type::REGCOLLATION => self.collation_sql(catalog.collation(oid)?),
            Type::REGCONFIG | Type::REGDICTIONARY => {
                let object = catalog.text_search(oid)?;
                let is_of_kind =
                    object.as_configuration().is_some() == (reg_type == Type::REGCONFIG);
                is_of_kind.then(|| self.text_search_sql(object))?
            }
            Type::REGOPER => {
                let operator = catalog.operator(oid)?;
                self.regoper_sql(operator.schema, &operator.name)
            }
            Type::REGOPERATOR => {
                let operator = catalog.operator(oid)?;
                self.defined_operator_sql(operator) + &self.operands_sql(&operator.operands)
            }
            Type::REGPROC => self.function_sql(catalog.function(oid)?),
            Type::REGPROCEDURE => {
                let function = catalog.function(oid)?;
                let types: Vec<_> = function
                    .inputs()
                    .map(|parameter| self.type_only_sql(parameter.ty))
                    .collect();
                format!("{}({})", self.function_sql(function), types.join(","))
            }
            _ => return None,
        })
    }

    /// With its schema even if the search path finds it.
    pub fn qualified_sql(&self, schema: Oid, name: &str) -> String {
        match self.catalog.schema(schema) {
            Some(_) if Some(schema) == self.temp_schema => format!("pg_temp.{}", quote(name)),
            Some(schema) => format!("{}.{}", quote(&schema.name), quote(name)),
            None => quote(name).into_owned(),
        }
    }

    /// Whether an unqualified name would mean this relation, function or collation.
    pub fn is_visible(&self, object: &Object) -> bool {
        if !self.search_path.contains(&object.schema()) {
            return false;
        }
        let sql = match &object.definition {
            Definition::Relation(relation) => self.relation_sql(relation),
            Definition::Function(function) => self.function_sql(function),
            Definition::Collation(collation) => self.collation_sql(collation),
            Definition::Operator(operator) => return self.is_operator_visible(operator),
            Definition::TextSearch(object) => self.text_search_sql(object),
            Definition::Statistics(statistics) => self.statistics_sql(statistics),
            _ => return false,
        };
        sql == quote(object.name())
    }

    pub fn statistics_sql(&self, statistics: &crate::catalog::StatisticsObject) -> String {
        self.qualify(statistics.schema, &statistics.name, |schema| {
            self.catalog
                .statistics_named(schema, &statistics.name)
                .is_some()
        })
    }

    fn text_search_sql(&self, object: &TextSearchObject) -> String {
        self.qualify(object.schema, &object.name, |schema| {
            self.catalog
                .text_search_named(object.kind(), schema, &object.name)
                .is_some()
        })
    }

    fn qualify(&self, home: Oid, name: &str, bears_name: impl Fn(Oid) -> bool) -> String {
        let found_in = self
            .search_path
            .iter()
            .copied()
            .find(|&schema| bears_name(schema));
        match self.catalog.schema(home) {
            Some(schema) if found_in != Some(home) => {
                format!("{}.{}", quote(&schema.name), quote(name))
            }
            _ => quote(name).into_owned(),
        }
    }
}
