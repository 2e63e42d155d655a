//! The `EXPLAIN` statement: its options and its output formats.

mod document;

use std::rc::Rc;
use std::time::{Duration, Instant};

use lockpoint_planner::ast::{NamedOption, OptionValue, Statement};
use lockpoint_planner::plan::Plan;
use lockpoint_types::{Error, Result, Type, Value, bail};
use serde_json::{Map, Value as Json, json};

use crate::context::Completion;
use crate::operator::query::{Expected, Measurements, Step, describe_plan};
use crate::runner::{RowSink, Runner};
use crate::settings::option_is_on;

struct Options {
    analyze: bool,
    costs: bool,
    timing: bool,
    summary: bool,
    format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Text,
    Json,
    Xml,
    Yaml,
}

impl Options {
    fn read(written: &[NamedOption]) -> Result<Options> {
        let mut analyze = false;
        let mut costs = true;
        let mut timing = None;
        let mut summary = None;
        let mut is_generic = false;
        let mut serializes = false;
        let mut shows_memory = false;
        let mut chosen = Format::Text;
        for NamedOption { name, value, at } in written {
            match (name.as_str(), value) {
                ("analyze" | "analyse", _) => analyze = option_is_on(name, value)?,
                ("costs", _) => costs = option_is_on(name, value)?,
                ("timing", _) => timing = Some(option_is_on(name, value)?),
                ("summary", _) => summary = Some(option_is_on(name, value)?),
                ("generic_plan", _) => is_generic = option_is_on(name, value)?,
                ("serialize", OptionValue::Absent) => serializes = true,
                ("serialize", OptionValue::Text(form)) => match form.as_str() {
                    "none" | "off" => serializes = false,
                    "text" | "binary" => serializes = true,
                    _ => bail!(
                        INVALID_PARAMETER_VALUE,
                        "unrecognized value for EXPLAIN option \"serialize\": \"{form}\""
                    ),
                },
                ("memory", _) => shows_memory = option_is_on(name, value)?,
                // These ask for figures that our plans do not have, and so add nothing.
                ("verbose" | "settings" | "buffers" | "wal", _) => {
                    option_is_on(name, value)?;
                }
                ("format", OptionValue::Text(format)) => match format.to_lowercase().as_str() {
                    "text" => chosen = Format::Text,
                    "json" => chosen = Format::Json,
                    "xml" => chosen = Format::Xml,
                    "yaml" => chosen = Format::Yaml,
                    _ => {
                        bail!(
                            INVALID_PARAMETER_VALUE,
                            "unrecognized value for EXPLAIN option \"format\": \"{format}\""
                        )
                    }
                },
                _ => {
                    return Err(
                        Error::syntax(format!("unrecognized EXPLAIN option \"{name}\"")).at(*at),
                    );
                }
            }
        }
        if timing == Some(true) && !analyze {
            bail!(
                INVALID_PARAMETER_VALUE,
                "EXPLAIN option TIMING requires ANALYZE"
            );
        }
        if serializes && !analyze {
            bail!(
                INVALID_PARAMETER_VALUE,
                "EXPLAIN option SERIALIZE requires ANALYZE"
            );
        }
        if is_generic && analyze {
            bail!(
                INVALID_PARAMETER_VALUE,
                "EXPLAIN options ANALYZE and GENERIC_PLAN cannot be used together"
            );
        }
        if serializes {
            return Err(Error::unsupported("EXPLAIN option SERIALIZE"));
        }
        if shows_memory {
            return Err(Error::unsupported("EXPLAIN option MEMORY"));
        }
        Ok(Options {
            analyze,
            costs,
            timing: timing.unwrap_or(true),
            summary: summary.unwrap_or(true),
            format: chosen,
        })
    }
}

pub(crate) fn result_type(options: &[NamedOption]) -> Result<Type> {
    Ok(match Options::read(options)?.format {
        Format::Json => Type::JSON,
        Format::Xml => Type::XML,
        Format::Text | Format::Yaml => Type::TEXT,
    })
}

pub(crate) fn run(
    runner: &Runner,
    options: &[NamedOption],
    statement: &Statement,
    plan: Option<&Rc<Plan>>,
    mut parameters: Vec<Value>,
    sink: RowSink,
) -> Result<Completion> {
    let options = Options::read(options)?;
    let mut plan = plan.cloned();
    if let Statement::Execute(execute) = statement {
        let named;
        (named, parameters) = runner.arguments_of(execute)?;
        plan = runner.plan_of(&named)?;
    }
    let plan = plan.filter(|_| !options.analyze || !matches!(statement, Statement::Ddl(_)));
    let plan = plan.ok_or_else(|| Error::unsupported("EXPLAIN of this statement"))?;
    runner.require_all(&plan.demands)?;
    let plan = match parameters.is_empty() {
        true => plan,
        false => runner.plan_for_values(&plan, &parameters)?.unwrap_or(plan),
    };
    let measurements = options.analyze.then(Rc::<Measurements>::default);
    let start = Instant::now();
    if options.analyze {
        let mut execution = runner.start_measured(&plan, parameters, measurements.clone())?;
        while execution.next(runner)?.is_some() {}
    }
    let elapsed = (options.analyze && options.summary).then(|| milliseconds(start.elapsed()));
    let root = describe_plan(&plan, measurements.as_deref())?;
    let mut lines = Vec::new();
    if options.format != Format::Text {
        let mut whole = Map::from_iter([("Plan".to_owned(), to_json(&root, None, &options))]);
        whole.extend(elapsed.map(|time| ("Execution Time".to_owned(), json!(time))));
        lines.push(match options.format {
            Format::Xml => document::xml(&whole),
            Format::Yaml => document::yaml(&whole),
            _ => format!("{:#}", json!([whole])),
        });
    } else {
        write_text(&root, 0, &options, &mut lines);
        lines.extend(elapsed.map(|time| format!("Execution Time: {time:.3} ms")));
    }
    for line in lines {
        sink(&[line.into()])?;
    }
    Ok(Completion::of("EXPLAIN"))
}

fn write_text(step: &Step, indent: usize, options: &Options, lines: &mut Vec<String>) {
    let actual = match step.actual {
        None => String::new(),
        Some(actual) if actual.loops == 0 => " (never executed)".to_owned(),
        Some(actual) => {
            let time = if options.timing {
                format!(
                    "time={:.3} ",
                    milliseconds(actual.time) / actual.loops as f64
                )
            } else {
                String::new()
            };
            format!(
                " (actual {time}rows={} loops={})",
                actual.rows / actual.loops,
                actual.loops
            )
        }
    };
    let (arrow, inner) = if indent == 0 {
        ("", 2)
    } else {
        ("->  ", indent + 6)
    };
    let Expected { estimate, width } = step.expected;
    let costs = match options.costs {
        true => format!(
            "  (cost={:.2}..{:.2} rows={:.0} width={width})",
            estimate.startup,
            estimate.total,
            estimate.rows.max(1.0)
        ),
        false => String::new(),
    };
    lines.push(format!(
        "{:indent$}{arrow}{}{costs}{actual}",
        "", step.title
    ));
    lines.extend(
        step.lock
            .iter()
            .map(|lock| format!("{:inner$}Lock: {lock}", "")),
    );
    if let Some(kilobytes) = spilled_kilobytes(step) {
        lines.push(format!("{:inner$}Disk Usage: {kilobytes}kB", ""));
    }
    for (heading, child) in &step.children {
        lines.extend(
            heading
                .iter()
                .map(|heading| format!("{:inner$}{heading}", "")),
        );
        write_text(
            child,
            inner + if heading.is_some() { 2 } else { 0 },
            options,
            lines,
        );
    }
}

fn to_json(step: &Step, heading: Option<&String>, options: &Options) -> Json {
    let mut fields = vec![("Node Type", json!(step.kind))];
    fields.extend(heading.map(|heading| ("Subplan Name", json!(heading))));
    fields.extend(
        step.fields
            .iter()
            .map(|(name, value)| (*name, json!(value))),
    );
    fields.extend(step.lock.as_ref().map(|lock| ("Lock", json!(lock))));
    fields.extend(spilled_kilobytes(step).map(|kilobytes| ("Disk Usage", json!(kilobytes))));
    if options.costs {
        let Expected { estimate, width } = step.expected;
        let rounded = |cost: f64| (cost * 100.0).round() / 100.0;
        fields.extend([
            ("Startup Cost", json!(rounded(estimate.startup))),
            ("Total Cost", json!(rounded(estimate.total))),
            ("Plan Rows", json!(estimate.rows.max(1.0).round() as u64)),
            ("Plan Width", json!(width)),
        ]);
    }
    if let Some(actual) = step.actual {
        let loops = actual.loops.max(1);
        fields.extend(options.timing.then(|| {
            (
                "Actual Total Time",
                json!(milliseconds(actual.time) / loops as f64),
            )
        }));
        fields.extend([
            ("Actual Rows", json!(actual.rows / loops)),
            ("Actual Loops", json!(actual.loops)),
        ]);
    }
    let children: Vec<Json> = step
        .children
        .iter()
        .map(|(heading, child)| to_json(child, heading.as_ref(), options))
        .collect();
    fields.extend((!children.is_empty()).then(|| ("Plans", children.into())));
    fields.into_iter().collect()
}

fn spilled_kilobytes(step: &Step) -> Option<u64> {
    let bytes = step.actual?.spilled_bytes;
    (bytes > 0).then(|| bytes.div_ceil(1024))
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}
