//! Statements that change the schema of a database.

use super::{
    AlterRelation, Constraint, CreateAggregate, CreateCast, CreateIndex, CreateRoutine,
    CreateSequence, CreateTable, CreateTableAs, CreateTrigger, CreateView, Expr, NamedOption,
    QualifiedName, RelationKind, RoleName, RoleOption, RoutineName, RoutineOption, SettingChange,
    TypeName, TypedColumn,
};

#[derive(Clone, Debug, PartialEq)]
pub enum Ddl {
    CreateTable(CreateTable),
    CreateTableAs(CreateTableAs),
    CreateIndex(CreateIndex),
    CreateView(CreateView),
    CreateSequence(CreateSequence),
    AlterRelation(AlterRelation),
    Truncate {
        tables: Vec<super::TableName>,
        restart_identity: bool,
        cascade: bool,
    },
    Refresh {
        view: QualifiedName,
        concurrently: bool,
        with_data: bool,
    },
    /// `REINDEX` of an object, or of the whole database.
    Reindex {
        object: Option<ObjectName>,
        concurrently: bool,
    },
    /// Without a name, the schema is named after its owner.
    CreateSchema {
        name: Option<String>,
        owner: Option<RoleName>,
        if_not_exists: bool,
        elements: Vec<Ddl>,
    },
    CreateType {
        name: QualifiedName,
        definition: TypeDefinition,
    },
    AlterEnum {
        name: QualifiedName,
        change: EnumChange,
    },
    CreateDomain(CreateDomain),
    AlterDomain {
        name: QualifiedName,
        change: DomainChange,
    },
    CreateCollation {
        name: QualifiedName,
        if_not_exists: bool,
        definition: CollationDefinition,
    },
    TextSearch(super::TextSearchDdl),
    EventTrigger(super::EventTriggerDdl),
    Publication(super::PublicationDdl),
    Statistics(super::StatisticsDdl),
    CreateExtension(CreateExtension),
    AlterExtension {
        name: String,
        change: ExtensionChange,
    },
    CreateRoutine(CreateRoutine),
    CreateAggregate(Box<CreateAggregate>),
    CreateCast(CreateCast),
    CreateOperator {
        name: super::Operator,
        options: Vec<super::OperatorOption>,
    },
    AlterOperator {
        name: super::OperatorName,
        options: Vec<super::OperatorOption>,
    },
    AlterRoutine {
        routine: RoutineName,
        options: Vec<RoutineOption>,
    },
    CreateTrigger(CreateTrigger),
    CreateRule(Box<super::CreateRule>),
    CreatePolicy(Box<super::CreatePolicy>),
    AlterPolicy(Box<super::PolicyClauses>),
    /// What every kind of object but a relation can undergo.
    AlterObject {
        object: ObjectName,
        change: ObjectChange,
    },
    /// The objects are all of one kind.
    Drop {
        objects: Vec<ObjectName>,
        if_exists: bool,
        cascade: bool,
        concurrently: bool,
    },
    Comment {
        object: ObjectName,
        text: Option<String>,
    },
    CreateRole {
        name: String,
        options: Vec<RoleOption>,
    },
    AlterRole {
        role: RoleName,
        options: Vec<RoleOption>,
    },
    /// `ALTER ROLE ... SET`.
    AlterRoleSetting {
        role: RoleName,
        database: Option<String>,
        change: SettingChange,
    },
    Grant(super::Grant),
    GrantRole(super::GrantRole),
    DropOwned {
        roles: Vec<RoleName>,
        cascade: bool,
    },
    ReassignOwned {
        roles: Vec<RoleName>,
        to: RoleName,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum ObjectName {
    Relation(RelationKind, QualifiedName),
    Column {
        table: QualifiedName,
        name: String,
    },
    Constraint {
        table: QualifiedName,
        name: String,
    },
    Trigger {
        table: QualifiedName,
        name: String,
    },
    Rule {
        table: QualifiedName,
        name: String,
    },
    Policy {
        table: QualifiedName,
        name: String,
    },
    Type(TypeName),
    EventTrigger(String),
    Publication(String),
    Statistics(QualifiedName),
    Domain(TypeName),
    DomainConstraint {
        domain: TypeName,
        name: String,
    },
    Collation(QualifiedName),
    TextSearch(crate::catalog::TextSearchKind, QualifiedName),
    Routine(RoutineName),
    Operator(super::OperatorName),
    LargeObject(lockpoint_types::Oid),
    /// By its source and its target.
    Cast(Box<[TypeName; 2]>),
    Schema(String),
    Extension(String),
    Database(String),
    Role(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateExtension {
    pub name: String,
    pub if_not_exists: bool,
    pub schema: Option<String>,
    pub version: Option<String>,
    pub cascade: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExtensionChange {
    /// To this version, or to the default one.
    Update(Option<String>),
    Add(Box<ObjectName>),
    Drop(Box<ObjectName>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum ObjectChange {
    Rename(String),
    SetSchema(String),
    Owner(RoleName),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TypeDefinition {
    Enum(Vec<String>),
    Composite(Vec<TypedColumn>),
    Range(Box<RangeDefinition>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct RangeDefinition {
    pub subtype: TypeName,
    pub collation: Option<QualifiedName>,
    pub operator_class: Option<QualifiedName>,
    pub difference: Option<QualifiedName>,
    pub multirange: Option<QualifiedName>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EnumChange {
    Add {
        label: String,
        if_not_exists: bool,
        position: EnumPosition,
    },
    Rename {
        from: String,
        to: String,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum EnumPosition {
    Last,
    Before(String),
    After(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateDomain {
    pub name: QualifiedName,
    pub base: TypeName,
    pub collation: Option<QualifiedName>,
    pub default: Option<Expr>,
    pub not_null: bool,
    pub not_null_name: Option<String>,
    pub constraints: Vec<Constraint>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum DomainChange {
    Default(Option<Expr>),
    NotNull(bool),
    AddConstraint(Box<Constraint>),
    DropConstraint { name: String, if_exists: bool },
    RenameConstraint { from: String, to: String },
    ValidateConstraint(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum CollationDefinition {
    From(QualifiedName),
    Options(Vec<NamedOption>),
}
