//! Throughput against clients: a panel for each workload and skew, and a line for each protocol and policy.

use super::{Measurement, Setting};
use crate::svg::{self, Anchor, Point};

const PANEL_WIDTH: f64 = 300.0;
const PANEL_HEIGHT: f64 = 220.0;
/// Room to the left of each panel.
const GUTTER: f64 = 70.0;
/// Room above each panel.
const HEAD: f64 = 45.0;
/// Room below each panel.
const FOOT: f64 = 45.0;
const LEGEND_WIDTH: f64 = 200.0;
const LEGEND_LINE: f64 = 20.0;
const COLOURS: [&str; 10] = [
    "#000000", "#0072b2", "#56b4e9", "#009e73", "#999999", "#8c510a", "#d55e00", "#e69f00",
    "#cc79a7", "#6a3d9a",
];
const DASHES: [&str; 5] = ["none", "7 3", "2 3", "9 3 2 3", "12 6"];

/// A point of a line.
#[derive(Clone, Copy)]
struct Sample {
    clients: usize,
    /// Commits per second.
    rate: f64,
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

/// The distance between grid lines: 1, 2 or 5 times a power of ten, such that five reach `top`.
fn grid_step(top: f64) -> f64 {
    let power = 10f64.powf((top.max(5.0) / 5.0).log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * power)
        .find(|step| step * 5.0 >= top)
        .unwrap_or(power * 10.0)
}

fn stroke(series: usize) -> String {
    let colour = COLOURS[series % COLOURS.len()];
    let dashes = DASHES[series / COLOURS.len() % DASHES.len()];
    format!("fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\" stroke-dasharray=\"{dashes}\"")
}

/// A whole SVG document.
pub fn plot_svg(measurements: &[Measurement]) -> String {
    let settings = || measurements.iter().map(|measurement| &measurement.setting);
    let has_policies = distinct(settings().map(|it| it.deadlock)).len() > 1;
    let label = |setting: &Setting| match (
        setting.protocol.unwrap_or(setting.isolation),
        setting.deadlock,
    ) {
        (protocol, Some(policy)) if has_policies => format!("{protocol}, {policy}"),
        (protocol, _) => protocol.to_owned(),
    };
    let workloads = distinct(settings().map(|it| it.workload));
    let skews = distinct(settings().map(|it| it.skew));
    let series = distinct(settings().map(label));
    let cell_width = GUTTER + PANEL_WIDTH;
    let cell_height = HEAD + PANEL_HEIGHT + FOOT;

    let mut body = String::new();
    for (row, &workload) in workloads.iter().enumerate() {
        for (column, &skew) in skews.iter().enumerate() {
            let shown = measurements
                .iter()
                .filter(|it| it.setting.workload == workload && it.setting.skew == skew);
            let points = |name: &String| {
                let own = shown.clone().filter(|it| label(&it.setting) == *name);
                own.map(|it| Sample {
                    clients: it.setting.clients,
                    rate: it.commits_per_second,
                })
                .collect()
            };
            let corner = Point {
                x: column as f64 * cell_width + GUTTER,
                y: row as f64 * cell_height + HEAD,
            };
            let title = format!("{}, skew {skew}: commits per second", workload.name());
            body += &panel(corner, &title, series.iter().map(points).collect());
        }
    }
    let left = skews.len() as f64 * cell_width + 30.0;
    for (number, name) in series.iter().enumerate() {
        let y = HEAD + number as f64 * LEGEND_LINE;
        body += &format!(
            "<path d=\"M{left} {y}h24\" {}/>\n{}",
            stroke(number),
            svg::text(Point { x: left + 30.0, y }, Anchor::Start, "black", name)
        );
    }
    let height =
        (workloads.len() as f64 * cell_height).max(HEAD + series.len() as f64 * LEGEND_LINE);
    svg::document(left + LEGEND_WIDTH, height, &body)
}

fn panel(corner: Point, title: &str, mut lines: Vec<Vec<Sample>>) -> String {
    let Point { x: left, y: top } = corner;
    let mut counts = distinct(lines.iter().flatten().map(|sample| sample.clients));
    counts.sort_unstable();
    let most = lines
        .iter()
        .flatten()
        .map(|sample| sample.rate)
        .fold(1.0, f64::max);
    let step = grid_step(most);
    let bottom = top + PANEL_HEIGHT;
    let grid_lines = (most / step).ceil();
    let x = |clients: usize| {
        left + PANEL_WIDTH * (counts.partition_point(|&it| it < clients) as f64 + 0.5)
            / counts.len() as f64
    };
    let y = |rate: f64| bottom - PANEL_HEIGHT * rate / (grid_lines * step);

    let mut body = svg::text(
        Point {
            x: left + PANEL_WIDTH / 2.0,
            y: top - 20.0,
        },
        Anchor::Middle,
        "black",
        title,
    );
    for rate in (0..=grid_lines as u32).map(|line| f64::from(line) * step) {
        body += &format!(
            "<path d=\"M{left} {:.1}h{}\" stroke=\"#dddddd\"/>\n",
            y(rate),
            PANEL_WIDTH
        );
        body += &svg::text(
            Point {
                x: left - 6.0,
                y: y(rate),
            },
            Anchor::End,
            "#555555",
            &format!("{rate:.0}"),
        );
    }
    for &clients in &counts {
        body += &svg::text(
            Point {
                x: x(clients),
                y: bottom + 14.0,
            },
            Anchor::Middle,
            "#555555",
            &clients.to_string(),
        );
    }
    body += &svg::text(
        Point {
            x: left + PANEL_WIDTH / 2.0,
            y: bottom + 32.0,
        },
        Anchor::Middle,
        "#555555",
        "clients",
    );
    for (number, line) in lines.iter_mut().enumerate() {
        line.sort_by_key(|sample| sample.clients);
        let points: Vec<String> = line
            .iter()
            .map(|&Sample { clients, rate }| format!("{:.1},{:.1}", x(clients), y(rate)))
            .collect();
        body += &format!(
            "<polyline points=\"{}\" {}/>\n",
            points.join(" "),
            stroke(number)
        );
        for &Sample { clients, rate } in line.iter() {
            let colour = COLOURS[number % COLOURS.len()];
            body += &format!(
                "<circle cx=\"{:.1}\" cy=\"{:.1}\" r=\"3\" fill=\"{colour}\"/>\n",
                x(clients),
                y(rate)
            );
        }
    }
    body
}
