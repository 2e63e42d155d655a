//! The commands `schedule`, `explore`, `bench` and `races`, as a user runs them.

use std::fs;
use std::process::Output;

use serde_json::{Value, json};

use crate::support::lockpoint;

const WRITE_SKEW: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/examples/specs/write-skew.spec"
);

fn output_of(arguments: &[&str]) -> Output {
    lockpoint().args(arguments).output().unwrap()
}

fn json_of(arguments: &[&str]) -> Value {
    let output = output_of(&[arguments, &["--json"]].concat());
    assert!(
        output.status.success(),
        "{arguments:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

fn complaint_of(arguments: &[&str]) -> String {
    let output = output_of(arguments);
    assert_eq!(output.status.code(), Some(1), "{arguments:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn check_classifies_a_schedule_from_an_argument_or_a_file_in_utf16() {
    let folder = tempfile::tempdir().unwrap();
    let (file, picture) = (
        folder.path().join("my schedule.txt"),
        folder.path().join("graph.svg"),
    );
    fs::write(
        &file,
        "\u{FEFF}R₁[A]; W₂[A];\r\n\r\nC₂, W₁[A], W₃[A], C₁ C₃"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    )
    .unwrap();
    let found = json_of(&[
        "schedule",
        "check",
        "r1(A) w2(A) c2 w1(A) w3(A) c1 c3",
        "--svg",
        picture.to_str().unwrap(),
    ]);
    assert_eq!(
        found,
        json_of(&["schedule", "check", file.to_str().unwrap()])
    );
    let fields = [
        "conflict_serializable",
        "view_serializable",
        "strict",
        "two_phase",
        "serial_order",
        "cycle",
    ];
    assert_eq!(
        Value::from(fields.map(|field| found[field].clone())),
        json!([false, true, false, null, null, [1, 2]])
    );
    assert_eq!(
        fs::read_to_string(picture)
            .unwrap()
            .matches("url(#cycle)")
            .count(),
        2
    );
}

#[test]
fn a_faulty_input_is_named() {
    assert!(
        complaint_of(&["schedule", "check", "r1(A) q2(A)"]).contains("column 7: expected a step")
    );
    assert!(
        complaint_of(&["schedule", "run", "no/such.txt"]).contains("could not read no/such.txt")
    );
    assert!(
        complaint_of(&["schedule", "run", "r1(C)", "--tree", "A(B)"])
            .contains("does not have the item C")
    );
    assert!(complaint_of(&["races", "--", "no-such-program"]).contains("command not found"));
}

#[test]
fn run_compares_all_protocols() {
    let runs = json_of(&[
        "schedule",
        "run",
        "r1(A) w2(A) c2 w1(A) c1",
        "--protocol",
        "all",
    ]);
    let skipping: Vec<_> = runs
        .as_array()
        .unwrap()
        .iter()
        .filter(|run| run["skipped"] == json!(["w1(A)"]))
        .collect();
    assert_eq!(
        (
            runs.as_array().unwrap().len(),
            skipping.len(),
            &skipping[0]["protocol"]
        ),
        (11, 1, &json!("thomas"))
    );
}

/// How many interleavings gave an anomaly, and how many a deadlock.
fn marks(exploration: &Value) -> [u64; 2] {
    [("serializable", false), ("deadlock", true)].map(|(field, mark)| {
        let marked = exploration["outcomes"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|outcome| outcome[field] == mark);
        marked
            .map(|outcome| outcome["interleavings"].as_u64().unwrap())
            .sum()
    })
}

#[test]
fn explore_finds_write_skew_only_below_serializable() {
    let weak = json_of(&["explore", WRITE_SKEW, "--isolation", "repeatable-read"]);
    assert_eq!(
        (&weak["interleavings"], &weak["coverage"], marks(&weak)),
        (&json!(20), &json!("complete"), [18, 0])
    );
    assert!(matches!(
        marks(&json_of(&["explore", WRITE_SKEW])),
        [0, (1..)]
    ));
    for protocol in ["timestamp", "optimistic", "binary", "ssi"] {
        assert_eq!(
            marks(&json_of(&["explore", WRITE_SKEW, "--protocol", protocol])),
            [0, 0],
            "{protocol}"
        );
    }
    let sample = json_of(&["explore", WRITE_SKEW, "--limit", "3"]);
    assert_eq!(
        (&sample["interleavings"], &sample["coverage"]),
        (&json!(3), &json!("sampled"))
    );
    assert_eq!(
        output_of(&[
            "explore",
            WRITE_SKEW,
            "--isolation",
            "read-committed",
            "--check"
        ])
        .status
        .code(),
        Some(3)
    );
}

#[test]
fn bench_runs_both_workloads_under_every_protocol_and_loses_no_update() {
    let folder = tempfile::tempdir().unwrap();
    let [csv, svg] =
        ["runs.csv", "runs.svg"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let small = [
        "--workload",
        "transfer,ycsb",
        "--clients",
        "4",
        "--rows",
        "20",
        "--seconds",
        "0.1",
    ];
    let measurements = json_of(&[&["bench", "--csv", &csv, "--svg", &svg], &small[..]].concat());
    assert!(
        measurements
            .as_array()
            .unwrap()
            .iter()
            .all(|it| it["consistent"] == true),
        "{measurements}"
    );
    assert_eq!(fs::read_to_string(csv).unwrap().lines().count(), 1 + 20);
    assert_eq!(
        fs::read_to_string(svg)
            .unwrap()
            .matches("<polyline")
            .count(),
        20
    );
}

#[test]
fn races_reports_the_seeds_on_which_the_command_fails() {
    let folder = tempfile::tempdir().unwrap();
    let races = |script: &str| {
        let output = lockpoint()
            .args([
                "races", "--runs", "3", "--seed", "7", "--json", "--", "sh", "-c", script,
            ])
            .current_dir(&folder)
            .output()
            .unwrap();
        (
            output.status.code(),
            serde_json::from_slice::<Value>(&output.stdout).unwrap()["failures"]
                .as_array()
                .unwrap()
                .clone(),
        )
    };
    assert_eq!(
        races("echo noise; test -n \"$DATABASE_URL\""),
        (Some(0), vec![])
    );
    assert_eq!(
        races("test -e ran || { touch ran; exit 5; }"),
        (
            Some(3),
            vec![json!({"seed": 7, "status": "exit status: 5"})]
        )
    );
    assert_eq!(races("exit 5").0, Some(1));
}

#[test]
fn explore_reproduces_the_table_of_anomalies() {
    let table = include_str!("../docs/isolation.md")
        .lines()
        .skip_while(|line| !line.starts_with("| G0"));
    let rows: Vec<Vec<&str>> = table
        .take_while(|line| line.starts_with('|'))
        .map(|line| line.split('|').map(str::trim).collect())
        .collect();
    assert_eq!(rows.len(), 10);
    for row in rows {
        let name = row[1].split([' ', ',']).next().unwrap();
        let spec = format!(
            "{}/examples/specs/anomalies/{name}.spec",
            env!("CARGO_MANIFEST_DIR")
        );
        for (level, cell) in ["serializable", "repeatable-read", "read-committed"]
            .into_iter()
            .zip(row.iter().rev().skip(1))
        {
            let exploration = json_of(&["explore", &spec, "--isolation", level]);
            assert_eq!(exploration["coverage"], "complete");
            assert_eq!(
                marks(&exploration)[0] > 0,
                cell.contains("Possible"),
                "{name} at {level}"
            );
        }
    }
}
