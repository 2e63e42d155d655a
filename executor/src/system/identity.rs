//! Naming any object in full, as `pg_identify_object` does and as event triggers are told.

use std::sync::Arc;

use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::catalog::{Catalog, Definition, Function, Object, PG_CATALOG, Relation};
use lockpoint_types::identifier::quote;
use lockpoint_types::{Array, Env, Oid, Type, TypeCatalog, Value, builtins};

use super::pg_catalog::{ObjectAddress, class, default_oid, default_sql, query_of, relation_kind};
use super::routines::built_in_routine;
use crate::context::Context;
use crate::instance::Roles;

/// It does not depend on the search path.
pub(crate) struct Identity {
    pub kind: String,
    pub schema: Option<String>,
    /// Only if that, with the schema, tells the object from all others of its kind.
    pub name: Option<String>,
    pub text: String,
    /// The parts of its qualified name, and what else it takes to find it.
    names: Vec<String>,
    arguments: Vec<String>,
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn pg_identify_object(classid: oid, objid: oid, objsubid: int4)
        -> record(type: text, schema: text, name: text, identity: text) {
        let address = ObjectAddress { class: classid, oid: objid, part: objsubid };
        let quoted = |name: Option<&String>| Value::from(name.map(|name| quote(name).into_owned()));
        match Identity::of(Context::of(call.env)?, address) {
            Some(it) => {
                let of_relation = it.names.get(1).filter(|_| classid == class::CLASS);
                let schema = it.schema.as_ref().filter(|_| address.has_own_schema());
                [it.kind.as_str().into(), quoted(schema), quoted(it.name.as_ref().or(of_relation)), it.text.as_str().into()]
            }
            None => Default::default(),
        }
    }
    stable fn pg_identify_object_as_address(classid: oid, objid: oid, objsubid: int4)
        -> record(type: text, object_names: text_array, object_args: text_array) {
        let address = ObjectAddress { class: classid, oid: objid, part: objsubid };
        match Identity::of(Context::of(call.env)?, address) {
            Some(identity) => {
                let [names, arguments] = identity.address_arrays();
                [identity.kind.into(), names, arguments]
            }
            None => Default::default(),
        }
    }
}

impl ObjectAddress {
    pub fn of_relation(oid: Oid) -> ObjectAddress {
        ObjectAddress::new(class::CLASS, oid)
    }

    pub fn of_default(table: Oid, position: usize) -> ObjectAddress {
        ObjectAddress::new(class::ATTRDEF, default_oid(table, position))
    }

    /// The table and the column, if it is of a default.
    pub fn as_default(self, catalog: &Catalog) -> Option<(Oid, usize)> {
        if self.class != class::ATTRDEF {
            return None;
        }
        let mut relations = catalog.objects().filter_map(|object| object.as_relation());
        relations.find_map(|table| {
            let position = self.oid.checked_sub(default_oid(table.oid, 0))? as usize;
            (position < table.columns.len()).then_some((table.oid, position))
        })
    }

    /// False for what only lies in the schema of its table.
    pub fn has_own_schema(self) -> bool {
        ![class::ATTRDEF, class::POLICY, class::TRIGGER].contains(&self.class)
    }

    pub fn is_rule(self) -> bool {
        self.class == class::REWRITE
    }

    /// What else PostgreSQL has for an object, defaults aside: its types, and a view's rule.
    pub fn inner_parts(object: &Object) -> Vec<ObjectAddress> {
        let mut parts = Vec::new();
        if let Some(relation) = object.as_relation() {
            parts.push(ObjectAddress::of_relation(relation.oid));
        }
        if let Some(defined) = object.defined_type() {
            parts.extend(
                [defined.ty, defined.array].map(|ty| ObjectAddress::new(class::TYPE, ty.0)),
            );
        }
        if object
            .as_relation()
            .is_some_and(|it| query_of(it).is_some())
        {
            parts.push(ObjectAddress::new(class::REWRITE, object.oid()));
        }
        parts.retain(|part| *part != ObjectAddress::of(object, None));
        parts
    }

    pub fn columns_with_defaults(object: &Object) -> impl Iterator<Item = usize> {
        let columns = object
            .as_relation()
            .into_iter()
            .flat_map(|it| it.live_columns());
        columns
            .filter(|(_, column)| default_sql(column).is_some())
            .map(|(position, _)| position)
    }

    /// As a `regtype` or one of its kin has it, under the search path.
    pub fn short_name(self, cx: &Context) -> Option<String> {
        let reg_type = match self.class {
            class::CLASS => Type::REGCLASS,
            class::TYPE => Type::REGTYPE,
            class::PROC => Type::REGPROCEDURE,
            class::OPERATOR => Type::REGOPERATOR,
            _ => return None,
        };
        cx.object_name(reg_type, self.oid)
    }
}

impl Identity {
    /// None if there is no such object.
    pub fn of(cx: &Context, address: ObjectAddress) -> Option<Identity> {
        match address.class {
            class::AUTHID => Some(Identity::global("role", &cx.roles().get(address.oid)?.name)),
            class::DATABASE => {
                let mut databases = cx
                    .instance
                    .databases()
                    .into_iter()
                    .map(|it| cx.definition_of(&it));
                Some(Identity::global(
                    "database",
                    &databases.find(|it| it.oid == address.oid)?.name,
                ))
            }
            _ => cx.with_planner(|planner| {
                let context = PlannerContext {
                    search_path: &[PG_CATALOG],
                    ..planner
                };
                Namer {
                    context,
                    roles: cx.roles(),
                }
                .identify(address)
            }),
        }
    }

    pub fn address_arrays(&self) -> [Value; 2] {
        [&self.names, &self.arguments].map(|texts| {
            let texts = texts.iter().map(|text| text.as_str().into());
            Array::list(Type::TEXT, texts.collect()).ok().into()
        })
    }

    fn global(kind: &str, name: &str) -> Identity {
        Identity {
            kind: kind.to_owned(),
            schema: None,
            name: Some(name.to_owned()),
            text: quote(name).into_owned(),
            names: vec![name.to_owned()],
            arguments: Vec::new(),
        }
    }

    /// Of something that has its name within this.
    fn part(mut self, kind: &str, name: &str) -> Identity {
        self.names.push(name.to_owned());
        Identity {
            kind: kind.to_owned(),
            name: None,
            text: format!("{} on {}", quote(name), self.text),
            ..self
        }
    }
}

struct Namer<'a> {
    /// Its search path has `pg_catalog` alone.
    context: PlannerContext<'a>,
    roles: Arc<Roles>,
}

impl Namer<'_> {
    fn identify(&self, address: ObjectAddress) -> Option<Identity> {
        let catalog = self.context.catalog;
        match address.class {
            class::TYPE => self.of_type(Type(address.oid)),
            class::CLASS if address.part == 0 => self.of_relation(address.oid),
            class::CLASS => self.of_column(address.oid, usize::try_from(address.part).ok()? - 1),
            class::ATTRDEF => {
                let (table, position) = address.as_default(catalog)?;
                let column = self.of_column(table, position)?;
                Some(Identity {
                    kind: "default value".to_owned(),
                    text: format!("for {}", column.text),
                    ..column
                })
            }
            class::REWRITE if catalog.relation(address.oid).is_some() => Some(Identity {
                schema: None,
                ..self.of_relation(address.oid)?.part("rule", "_RETURN")
            }),
            class::PROC | class::OPERATOR
                if let Some(routine) = built_in_routine(self.context.library, address.oid) =>
            {
                let noun = if routine.is_operator() {
                    "operator"
                } else {
                    routine_noun(routine.kind())
                };
                self.of_routine(noun, routine.schema(self.context)?, &routine.function)
            }
            _ => {
                let object = catalog.object(address.oid)?;
                (ObjectAddress::of(object, None) == address).then(|| self.of_object(object))?
            }
        }
    }

    fn of_object(&self, object: &Object) -> Option<Identity> {
        let name = object.name();
        let catalog = self.context.catalog;
        match &object.definition {
            Definition::Schema(_) => Some(Identity::global("schema", name)),
            Definition::Extension(_) => Some(Identity::global("extension", name)),
            Definition::EventTrigger(_) => Some(Identity::global("event trigger", name)),
            Definition::Publication(_) => Some(Identity::global("publication", name)),
            Definition::Relation(relation) => self.of_relation(relation.oid),
            Definition::Type(user_type) => self.of_type(user_type.ty),
            Definition::Function(function) => {
                self.of_routine(routine_noun(function.kind()), function.schema, function)
            }
            Definition::Collation(_) => self.in_schema("collation", object.schema(), name),
            Definition::Statistics(_) => self.in_schema("statistics object", object.schema(), name),
            Definition::TextSearch(it) => self.in_schema(it.kind().noun(), it.schema, name),
            Definition::Trigger(trigger) => {
                Some(self.of_relation(trigger.table)?.part("trigger", name))
            }
            Definition::Rule(rule) => Some(self.of_relation(rule.table)?.part("rule", name)),
            Definition::Policy(policy) => {
                Some(self.of_relation(policy.table)?.part("policy", name))
            }
            Definition::Constraint(constraint) => match self.of_relation(constraint.parent) {
                Some(table) => Some(table.part("table constraint", name)),
                None => {
                    let mut identity = self
                        .of_type(Type(constraint.parent))?
                        .part("domain constraint", name);
                    identity.arguments = identity.names.split_off(1);
                    Some(identity)
                }
            },
            Definition::Operator(operator) => self.of_signature(
                "operator",
                operator.schema,
                name,
                operator.operands.iter().copied(),
            ),
            Definition::DefaultPrivileges(defaults) => {
                let role = self.roles.get(object.owner)?.name.clone();
                let schema = catalog
                    .schema(defaults.schema)
                    .map(|schema| schema.name.clone());
                let place = schema
                    .as_ref()
                    .map(|schema| format!(" in schema {}", quote(schema)));
                let class = defaults.class.noun();
                Some(Identity {
                    name: None,
                    text: format!(
                        "for role {}{} on {class}s",
                        quote(&role),
                        place.unwrap_or_default()
                    ),
                    names: [role].into_iter().chain(schema).collect(),
                    ..Identity::global("default acl", name)
                })
            }
            Definition::Cast(cast) => {
                let [from, to] = [cast.from, cast.to].map(|ty| self.type_text(ty));
                Some(Identity {
                    name: None,
                    text: format!("({from} AS {to})"),
                    arguments: vec![to],
                    ..Identity::global("cast", &from)
                })
            }
            Definition::PublicationMember(member) => {
                let publication = catalog.object(member.publication)?.name();
                let source = self.of_object(catalog.object(member.source)?)?;
                let kind = if source.schema.is_some() {
                    "relation"
                } else {
                    "namespace"
                };
                Some(Identity {
                    kind: format!("publication {kind}"),
                    schema: None,
                    name: None,
                    text: format!("{} in publication {publication}", source.text),
                    names: source.names,
                    arguments: vec![publication.to_owned()],
                })
            }
        }
    }

    fn in_schema(&self, kind: &str, schema: Oid, name: &str) -> Option<Identity> {
        let schema = match self.context.temp_schema {
            Some(own) if own == schema => "pg_temp",
            _ => &self.context.catalog.schema(schema)?.name,
        };
        Some(Identity {
            schema: Some(schema.to_owned()),
            text: format!("{}.{}", quote(schema), quote(name)),
            names: vec![schema.to_owned(), name.to_owned()],
            ..Identity::global(kind, name)
        })
    }

    fn of_relation(&self, oid: Oid) -> Option<Identity> {
        let relation = self.context.catalog.relation(oid)?;
        self.in_schema(noun(relation), relation.schema, &relation.name)
    }

    fn of_column(&self, relation: Oid, position: usize) -> Option<Identity> {
        let column = self
            .context
            .catalog
            .relation(relation)?
            .columns
            .get(position)?;
        let relation = self.of_relation(relation)?;
        let kind = format!("{} column", relation.kind);
        Some(Identity {
            text: format!("{}.{}", relation.text, quote(&column.name)),
            ..relation.part(&kind, &column.name)
        })
    }

    fn type_schema(&self, ty: Type) -> Option<Oid> {
        match self.context.catalog.type_definer(ty) {
            Some(definer) => Some(definer.schema()),
            None => self.context.home_schema(ty.extension()),
        }
    }

    /// Qualified, unless SQL has keywords for it.
    fn type_text(&self, ty: Type) -> String {
        let catalog = self.context.catalog;
        let element = catalog
            .find(ty)
            .filter(|info| info.name.starts_with('_'))
            .and_then(|_| catalog.element_type(ty));
        if let Some(element) = element {
            return format!("{}[]", self.type_text(element));
        }
        let spelled = self.context.type_only_sql(ty);
        let qualified = catalog.find(ty).and_then(|info| {
            let is_keyword = matches!(ty, Type::NUMERIC | Type::INTERVAL | Type::BIT)
                || (ty.builtin().is_some()
                    && !spelled.contains(['.', '"'])
                    && spelled != info.name);
            self.in_schema("type", self.type_schema(ty)?, &info.name)
                .filter(|_| !is_keyword)
        });
        qualified.map_or(spelled, |identity| identity.text)
    }

    fn of_type(&self, ty: Type) -> Option<Identity> {
        let identity = self.in_schema(
            "type",
            self.type_schema(ty)?,
            &self.context.catalog.find(ty)?.name,
        )?;
        let text = self.type_text(ty);
        Some(Identity {
            names: vec![text.clone()],
            text,
            ..identity
        })
    }

    fn of_routine(&self, kind: &str, schema: Oid, function: &Function) -> Option<Identity> {
        self.of_signature(
            kind,
            schema,
            &function.name,
            function.inputs().map(|it| it.ty),
        )
    }

    fn of_signature(
        &self,
        kind: &str,
        schema: Oid,
        name: &str,
        types: impl Iterator<Item = Type>,
    ) -> Option<Identity> {
        let identity = self.in_schema(kind, schema, name)?;
        let qualified = match kind {
            "operator" => format!("{}.{name}", quote(&identity.names[0])),
            _ => identity.text.clone(),
        };
        let arguments: Vec<_> = types.map(|ty| self.type_text(ty)).collect();
        Some(Identity {
            name: None,
            text: format!("{qualified}({})", arguments.join(",")),
            arguments,
            ..identity
        })
    }
}

fn routine_noun(prokind: u8) -> &'static str {
    match prokind {
        b'a' => "aggregate",
        b'p' => "procedure",
        _ => "function",
    }
}

fn noun(relation: &Relation) -> &'static str {
    match relation_kind(relation) {
        b'i' | b'I' => "index",
        b'S' => "sequence",
        b'v' => "view",
        b'm' => "materialized view",
        b'c' => "composite type",
        _ => "table",
    }
}
