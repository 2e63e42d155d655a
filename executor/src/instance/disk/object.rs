//! The disk form of each kind of definition. Every name here is part of the format.

use std::collections::BTreeMap;

use lockpoint_planner::catalog as live;
use lockpoint_types::Oid;

use super::form::{Float, Form, enums, structs};
use super::hierarchy::Hierarchy;
use super::privilege::{DefaultPrivileges, Grant};
use super::recorded::{EventTrigger, Publication, PublicationMember, StatisticsObject};
use super::sql::Sql;
use super::text_search::TextSearchObject;

structs! {
    struct Object for live::Object {
        definition: Definition,
        owner: Oid,
        comments: BTreeMap<usize, String>,
        dependencies: Vec<Dependency>,
        grants: Vec<Grant>,
        explicit_grants: bool,
    }

    struct Dependency for live::Dependency {
        on: Address,
        part: DependentPart,
        automatic: bool,
    }

    struct Address for live::Address {
        oid: Oid,
        column: Option<usize>,
    }

    struct Schema for live::Schema {
        oid: Oid,
        name: String,
    }

    struct Collation for live::Collation {
        oid: Oid,
        schema: Oid,
        name: String,
        locale: Option<String>,
        deterministic: bool,
        #[serde(default)]
        collate: Option<String>,
        ctype: Option<String>,
        #[serde(default)]
        builtin: Option<String>,
    }

    struct Extension for live::Extension {
        oid: Oid,
        schema: Oid,
        name: String,
        version: String,
        #[serde(default)]
        requires: Vec<Oid>,
        #[serde(default)]
        is_pinned: bool,
        #[serde(default)]
        configuration: Vec<ConfigurationTable>,
        #[serde(default)]
        initial_grants: Vec<InitialGrants>,
    }

    struct ConfigurationTable for live::ConfigurationTable {
        table: Oid,
        condition: String,
    }

    struct InitialGrants for live::InitialGrants {
        member: Oid,
        grants: Vec<Grant>,
        explicit_grants: bool,
    }
}

enums! {
    enum Definition for live::Definition {
        Schema(schema: Box<Schema>),
        DefaultPrivileges(defaults: Box<DefaultPrivileges>),
        Relation(relation: Box<Relation>),
        Constraint(constraint: Box<Constraint>),
        Trigger(trigger: Box<Trigger>),
        Policy(policy: Box<Policy>),
        Rule(rule: Box<Rule>),
        Type(user_type: Box<UserType>),
        EventTrigger(trigger: Box<EventTrigger>),
        Publication(publication: Box<Publication>),
        PublicationMember(member: Box<PublicationMember>),
        Statistics(statistics: Box<StatisticsObject>),
        Function(function: Box<Function>),
        Collation(collation: Box<Collation>),
        Extension(extension: Box<Extension>),
        Operator(operator: Box<UserOperator>),
        Cast(cast: Box<UserCast>),
        TextSearch(object: Box<TextSearchObject>),
    }

    enum PolicyCommand for live::PolicyCommand {
        All,
        Select,
        Insert,
        Update,
        Delete,
    }

    enum DependentPart for live::DependentPart {
        Whole,
        Column(position: usize),
        Default(position: usize),
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

// Relations.

structs! {
    struct Relation for live::Relation {
        oid: Oid,
        schema: Oid,
        name: String,
        kind: RelationKind,
        persistence: Persistence,
        columns: Vec<Column>,
        row_type: Option<RowType>,
        storage: u64,
        options: Vec<(String, String)>,
        #[serde(rename = "advice")]
        dump_only: DumpOnly,
        #[serde(default)]
        row_security: RowSecurity,
        #[serde(default)]
        hierarchy: Hierarchy,
    }

    #[derive(Default)]
    struct RowSecurity for live::RowSecurity {
        is_enabled: bool,
        is_forced: bool,
    }

    struct Policy for live::Policy {
        oid: Oid,
        name: String,
        table: Oid,
        command: PolicyCommand,
        is_permissive: bool,
        roles: Vec<Oid>,
        using: Option<Sql>,
        check: Option<Sql>,
    }

    struct DumpOnly for live::DumpOnly {
        replica_identity: ReplicaIdentity,
        clustered_on: Option<Oid>,
    }

    struct RowType for live::RowType {
        ty: Oid,
        array: Oid,
    }

    struct Column for live::Column {
        name: String,
        ty: Oid,
        typmod: i32,
        collation: Oid,
        not_null: bool,
        default: Option<ColumnDefault>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        is_virtual: bool,
        missing: Option<Vec<u8>>,
        dropped: bool,
        #[serde(default, skip_serializing_if = "is_default")]
        tuning: ColumnTuning,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        only_inherited: bool,
        #[serde(default)]
        options: Vec<(String, String)>,
    }

    #[derive(Default, PartialEq)]
    struct ColumnTuning for live::ColumnTuning {
        storage: Option<u8>,
        compression: Option<u8>,
        statistics_target: Option<i32>,
    }

    struct Index for live::Index {
        table: Oid,
        method: IndexMethod,
        keys: Vec<IndexKey>,
        include: Vec<usize>,
        predicate: Option<Sql>,
        unique: bool,
        primary: bool,
        nulls_distinct: bool,
        entries: Entries,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        term_classes: Vec<Option<TermClass>>,
    }

    struct IndexKey for live::IndexKey {
        source: KeySource,
        descending: bool,
        nulls_first: bool,
        collation: Oid,
        operator_class: Option<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        class_options: Vec<(String, u32)>,
    }

    struct Sequence for live::Sequence {
        ty: Oid,
        start: i64,
        increment: i64,
        min: i64,
        max: i64,
        cache: i64,
        cycle: bool,
        owned_by: Option<(Oid, usize)>,
    }

    struct View for live::View {
        sql: Sql,
        check_option: Option<CheckOption>,
    }
}

enums! {
    enum RelationKind for live::RelationKind {
        Table,
        Index(index: Index),
        Sequence(sequence: Sequence),
        View(view: View),
        MaterializedView { sql: Sql, populated: bool },
        Composite,
        System { lookups: Vec<usize> },
    }

    enum Persistence for live::Persistence {
        Permanent,
        Unlogged,
        Temporary,
    }

    enum ReplicaIdentity for live::ReplicaIdentity<Oid> {
        Default,
        Full,
        Nothing,
        Index(index: Oid),
    }

    enum ColumnDefault for live::ColumnDefault {
        Expression(sql: Sql),
        Identity { sequence: Oid, always: bool },
        Generated(sql: Sql),
    }

    enum IndexMethod for live::IndexMethod {
        BTree,
        Hash,
        Gist,
        Gin,
        Brin,
        SpGist,
        Bloom,
        Hnsw,
        IvfFlat,
    }

    enum TermClass for lockpoint_types::terms::TermClass {
        Value,
        Elements,
        Json,
        JsonPaths,
        Lexemes,
        Trigrams,
        Ranges,
    }

    enum Entries for live::Entries {
        Plain,
        Collated { version: String },
        Unexamined,
        Stale,
    }

    enum KeySource for live::KeySource {
        Column(position: usize),
        Expression(sql: Sql),
    }

    enum CheckOption for live::CheckOption {
        Local,
        Cascaded,
    }
}

// Constraints and triggers.

structs! {
    struct Constraint for live::Constraint {
        oid: Oid,
        name: String,
        parent: Oid,
        kind: ConstraintKind,
        columns: Vec<usize>,
        deferrable: bool,
        initially_deferred: bool,
        validated: bool,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        not_enforced: bool,
        #[serde(default)]
        no_inherit: bool,
        #[serde(default)]
        only_inherited: bool,
        #[serde(default)]
        cloned_from: Option<Oid>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        temporal: Option<Temporal>,
    }

    struct Rule for live::Rule {
        oid: Oid,
        name: String,
        table: Oid,
        event: TriggerEvent,
        is_instead: bool,
        condition: Option<Sql>,
        actions: Vec<RuleAction>,
        firing: TriggerFiring,
    }

    struct ForeignKey for live::ForeignKey {
        referenced_table: Oid,
        referenced_columns: Vec<usize>,
        referenced_index: Oid,
        match_full: bool,
        on_update: ReferentialAction,
        on_delete: ReferentialAction,
        delete_sets: Vec<usize>,
        suspended_on: Vec<Oid>,
    }

    struct Trigger for live::Trigger {
        oid: Oid,
        name: String,
        table: Oid,
        timing: TriggerTiming,
        events: Vec<TriggerEvent>,
        update_columns: Vec<usize>,
        for_each_row: bool,
        condition: Option<Sql>,
        function: Oid,
        arguments: Vec<String>,
        old_table: Option<String>,
        new_table: Option<String>,
        is_constraint: bool,
        deferrable: bool,
        initially_deferred: bool,
        firing: TriggerFiring,
        #[serde(default)]
        cloned_from: Option<Oid>,
    }
}

enums! {
    enum ConstraintKind for live::ConstraintKind {
        Check(sql: Sql),
        NotNull,
        PrimaryKey { index: Oid },
        Unique { index: Oid },
        Exclusion { index: Oid, operators: Vec<String> },
        ForeignKey(key: ForeignKey),
    }

    enum Temporal for live::Temporal {
        PrimaryKey,
        Unique,
        ForeignKey,
    }

    enum ReferentialAction for live::ReferentialAction {
        NoAction,
        Restrict,
        Cascade,
        SetNull,
        SetDefault,
    }

    enum RuleAction for live::RuleAction {
        Statement(sql: Sql),
        Notify { channel: String, payload: String },
    }

    enum TriggerTiming for live::TriggerTiming {
        Before,
        After,
        InsteadOf,
    }

    enum TriggerEvent for live::TriggerEvent {
        Insert,
        Update,
        Delete,
        Truncate,
    }

    enum TriggerFiring for live::TriggerFiring {
        Origin,
        Replica,
        Always,
        Disabled,
    }
}

// Types.

structs! {
    struct UserType for live::UserType {
        ty: Oid,
        array: Oid,
        schema: Oid,
        name: String,
        kind: UserTypeKind,
        has_stray_keys: bool,
    }

    struct EnumMember for live::EnumMember {
        oid: Oid,
        label: String,
        key: EnumKey,
        sort_order: Float,
    }

    struct EnumKey for lockpoint_types::EnumKey {
        major: Float,
        minor: Vec<u8>,
    }

    struct Domain for live::Domain {
        base: Oid,
        typmod: i32,
        collation: Oid,
        not_null: bool,
        default: Option<Sql>,
    }
}

enums! {
    enum UserTypeKind for live::UserTypeKind {
        Enum(members: Vec<EnumMember>),
        Domain(domain: Domain),
        Range { subtype: Oid, collation: Oid, operator_class: Option<String>, difference: Option<FunctionRef> },
        Multirange { range: Oid },
    }
}

// Routines, operators and casts.

structs! {
    struct Function for live::Function {
        oid: Oid,
        schema: Oid,
        name: String,
        is_procedure: bool,
        parameters: Vec<Parameter>,
        returns: Oid,
        returns_set: bool,
        language: Language,
        body: String,
        standard_body: Option<StandardBody>,
        strict: bool,
        volatility: Volatility,
        security_definer: bool,
        leakproof: bool,
        parallel: char,
        cost: Option<Float>,
        rows: Option<Float>,
        settings: Vec<(String, String)>,
        aggregation: Option<Aggregation>,
    }

    struct Parameter for live::Parameter {
        name: String,
        ty: Oid,
        mode: ParameterMode,
        default: Option<Sql>,
    }

    struct StandardBody for live::StandardBody {
        form: BodyForm,
        statements: Vec<Sql>,
    }

    struct Aggregation for live::Aggregation {
        state: Oid,
        initial: Option<String>,
        transition: FunctionRef,
        finish: Option<FunctionRef>,
        finish_takes_extra: bool,
        combine: Option<FunctionRef>,
    }

    struct UserOperator for live::UserOperator {
        oid: Oid,
        schema: Oid,
        name: String,
        operands: Vec<Oid>,
        function: Option<FunctionRef>,
        hints: OperatorHints,
    }

    struct OperatorHints for live::OperatorHints {
        commutator: Option<FunctionRef>,
        negator: Option<FunctionRef>,
        restrict: Option<String>,
        join: Option<String>,
        hashes: bool,
        merges: bool,
    }

    struct UserCast for live::UserCast {
        oid: Oid,
        name: String,
        from: Oid,
        to: Oid,
        function: Option<FunctionRef>,
        context: CastContext,
    }
}

enums! {
    enum ParameterMode for live::ParameterMode {
        In,
        Out,
        InOut,
        Variadic,
        Table,
    }

    enum BodyForm for live::BodyForm {
        Return,
        Atomic,
    }

    enum Language for live::Language {
        Sql,
        PlPgSql,
    }

    enum Volatility for lockpoint_types::Volatility {
        Immutable,
        Stable,
        Volatile,
    }

    enum FunctionRef for live::FunctionRef {
        Defined(oid: Oid),
        BuiltIn { name: String, parameters: Vec<Oid> },
    }

    enum CastContext for lockpoint_types::cast::Context {
        Implicit,
        Assignment,
        Explicit,
    }
}
