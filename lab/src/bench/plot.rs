//! Throughput against clients: a panel for each workload and skew, and a line for each protocol and policy.

use super::{Measurement, Setting};
use crate::svg;

const PANEL: (f64, f64) = (300.0, 220.0);
/// Room to the left of each panel and above it.
const GUTTER: (f64, f64) = (70.0, 45.0);
/// Room below each panel.
const FOOT: f64 = 45.0;
const LEGEND_WIDTH: f64 = 200.0;
const LEGEND_LINE: f64 = 20.0;
const COLOURS: [&str; 9] = [
    "#000000", "#0072b2", "#56b4e9", "#009e73", "#999999", "#8c510a", "#d55e00", "#e69f00",
    "#cc79a7",
];
const DASHES: [&str; 5] = ["none", "7 3", "2 3", "9 3 2 3", "12 6"];

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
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
    let (colour, dashes) = (
        COLOURS[series % COLOURS.len()],
        DASHES[series / COLOURS.len() % DASHES.len()],
    );
    format!("fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\" stroke-dasharray=\"{dashes}\"")
}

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
    let (workloads, skews) = (
        distinct(settings().map(|it| it.workload)),
        distinct(settings().map(|it| it.skew)),
    );
    let series = distinct(settings().map(label));
    let (cell_width, cell_height) = (GUTTER.0 + PANEL.0, GUTTER.1 + PANEL.1 + FOOT);

    let mut body = String::new();
    for (row, &workload) in workloads.iter().enumerate() {
        for (column, &skew) in skews.iter().enumerate() {
            let shown = measurements
                .iter()
                .filter(|it| (it.setting.workload, it.setting.skew) == (workload, skew));
            let points = |name: &String| {
                let own = shown.clone().filter(|it| label(&it.setting) == *name);
                own.map(|it| (it.setting.clients, it.commits_per_second))
                    .collect()
            };
            let corner = (
                column as f64 * cell_width + GUTTER.0,
                row as f64 * cell_height + GUTTER.1,
            );
            let title = format!("{}, skew {skew}: commits per second", workload.name());
            body += &panel(corner, &title, series.iter().map(points).collect());
        }
    }
    let left = skews.len() as f64 * cell_width + 30.0;
    for (number, name) in series.iter().enumerate() {
        let y = GUTTER.1 + number as f64 * LEGEND_LINE;
        body += &format!(
            "<path d=\"M{left} {y}h24\" {}/>\n{}",
            stroke(number),
            svg::text((left + 30.0, y), "start", "black", name)
        );
    }
    let height =
        (workloads.len() as f64 * cell_height).max(GUTTER.1 + series.len() as f64 * LEGEND_LINE);
    svg::document(left + LEGEND_WIDTH, height, &body)
}

fn panel((left, top): (f64, f64), title: &str, mut lines: Vec<Vec<(usize, f64)>>) -> String {
    let mut counts = distinct(lines.iter().flatten().map(|(clients, _)| *clients));
    counts.sort_unstable();
    let most = lines
        .iter()
        .flatten()
        .map(|(_, rate)| *rate)
        .fold(1.0, f64::max);
    let (step, bottom) = (grid_step(most), top + PANEL.1);
    let grid_lines = (most / step).ceil();
    let x = |clients: usize| {
        left + PANEL.0 * (counts.partition_point(|&it| it < clients) as f64 + 0.5)
            / counts.len() as f64
    };
    let y = |rate: f64| bottom - PANEL.1 * rate / (grid_lines * step);

    let mut body = svg::text((left + PANEL.0 / 2.0, top - 20.0), "middle", "black", title);
    for rate in (0..=grid_lines as u32).map(|line| f64::from(line) * step) {
        body += &format!(
            "<path d=\"M{left} {:.1}h{}\" stroke=\"#dddddd\"/>\n",
            y(rate),
            PANEL.0
        );
        body += &svg::text(
            (left - 6.0, y(rate)),
            "end",
            "#555555",
            &format!("{rate:.0}"),
        );
    }
    for &clients in &counts {
        body += &svg::text(
            (x(clients), bottom + 14.0),
            "middle",
            "#555555",
            &clients.to_string(),
        );
    }
    body += &svg::text(
        (left + PANEL.0 / 2.0, bottom + 32.0),
        "middle",
        "#555555",
        "clients",
    );
    for (number, line) in lines.iter_mut().enumerate() {
        line.sort_by_key(|(clients, _)| *clients);
        let points: Vec<String> = line
            .iter()
            .map(|&(clients, rate)| format!("{:.1},{:.1}", x(clients), y(rate)))
            .collect();
        body += &format!(
            "<polyline points=\"{}\" {}/>\n",
            points.join(" "),
            stroke(number)
        );
        for &(clients, rate) in line.iter() {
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
