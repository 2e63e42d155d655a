//! Where a keyword may serve as a name. Keywords not listed here are unreserved: they may serve anywhere.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeywordClass {
    /// May name a column or table, but not a function or type.
    ColumnName,
    /// May name a function or type, but not a column or table.
    FunctionName,
    /// A name only after `AS` or a dot.
    Reserved,
}

/// The class of a word in lower case, if it is restricted at all.
pub fn keyword_class(word: &str) -> Option<KeywordClass> {
    Some(match word {
        "between" | "bigint" | "bit" | "boolean" | "char" | "character" | "coalesce" | "dec"
        | "decimal" | "exists" | "extract" | "float" | "greatest" | "grouping" | "inout"
        | "int" | "integer" | "interval" | "least" | "national" | "nchar" | "none"
        | "normalize" | "nullif" | "numeric" | "out" | "overlay" | "position" | "precision"
        | "real" | "row" | "setof" | "smallint" | "substring" | "time" | "timestamp" | "treat"
        | "trim" | "values" | "varchar" | "xmlattributes" | "xmlconcat" | "xmlelement"
        | "xmlexists" | "xmlforest" | "xmlnamespaces" | "xmlparse" | "xmlpi" | "xmlroot"
        | "xmlserialize" | "xmltable" => KeywordClass::ColumnName,
        "authorization" | "binary" | "collation" | "concurrently" | "cross" | "current_schema"
        | "freeze" | "full" | "ilike" | "inner" | "is" | "isnull" | "join" | "left" | "like"
        | "natural" | "notnull" | "outer" | "overlaps" | "right" | "similar" | "tablesample"
        | "verbose" => KeywordClass::FunctionName,
        "all" | "analyse" | "analyze" | "and" | "any" | "array" | "as" | "asc" | "asymmetric"
        | "both" | "case" | "cast" | "check" | "collate" | "column" | "constraint" | "create"
        | "current_catalog" | "current_date" | "current_role" | "current_time"
        | "current_timestamp" | "current_user" | "default" | "deferrable" | "desc" | "distinct"
        | "do" | "else" | "end" | "except" | "false" | "fetch" | "for" | "foreign" | "from"
        | "grant" | "group" | "having" | "in" | "initially" | "intersect" | "into" | "lateral"
        | "leading" | "limit" | "localtime" | "localtimestamp" | "not" | "null" | "offset"
        | "on" | "only" | "or" | "order" | "placing" | "primary" | "references" | "returning"
        | "select" | "session_user" | "some" | "symmetric" | "table" | "then" | "to"
        | "trailing" | "true" | "union" | "unique" | "user" | "using" | "variadic" | "when"
        | "where" | "window" | "with" => KeywordClass::Reserved,
        _ => return None,
    })
}

/// Whether a word may be the alias of a result column without `AS`.
pub fn is_bare_label(word: &str) -> bool {
    !matches!(
        word,
        "array"
            | "as"
            | "char"
            | "character"
            | "create"
            | "day"
            | "except"
            | "fetch"
            | "filter"
            | "for"
            | "from"
            | "grant"
            | "group"
            | "having"
            | "hour"
            | "intersect"
            | "into"
            | "isnull"
            | "limit"
            | "minute"
            | "month"
            | "notnull"
            | "offset"
            | "on"
            | "order"
            | "over"
            | "overlaps"
            | "precision"
            | "returning"
            | "second"
            | "to"
            | "union"
            | "varying"
            | "where"
            | "window"
            | "with"
            | "within"
            | "without"
            | "year"
    )
}
