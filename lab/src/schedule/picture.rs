//! The precedence graph as a picture: transactions on a circle, and a cycle in red.

use std::f64::consts::TAU;

use super::precedence::{Precedence, edges_of};
use super::{Schedule, Txn};
use crate::svg;

const NODE_RADIUS: f64 = 22.0;
/// The length of circumference that each transaction gets.
const NODE_SPACING: f64 = 150.0;
const MARGIN: f64 = 60.0;
/// How far an edge bows out, which keeps it apart from the edge the other way.
const BOW: f64 = 36.0;

const PLAIN: &str = "#444444";
const ON_CYCLE: &str = "#c62828";

type Point = (f64, f64);

pub fn precedence_svg(schedule: &Schedule) -> String {
    let graph = Precedence::of(schedule);
    let cycle: Vec<(Txn, Txn)> =
        edges_of(&graph.serial_order().err().unwrap_or_default()).collect();
    let count = graph.nodes.len() as f64;
    let radius = (count * NODE_SPACING / TAU).max(NODE_SPACING * 0.6);
    let (width, height) = (
        2.0 * (radius + MARGIN),
        2.0 * (if count > 2.0 { radius } else { 0.0 } + MARGIN),
    );
    let place = |txn: Txn| {
        let angle = TAU * graph.nodes.partition_point(|&other| other < txn) as f64 / count;
        (
            width / 2.0 - radius * angle.cos(),
            height / 2.0 - radius * angle.sin(),
        )
    };

    let mut body = String::new();
    for (name, colour) in [("plain", PLAIN), ("cycle", ON_CYCLE)] {
        body += &format!(
            "<marker id=\"{name}\" viewBox=\"0 0 10 10\" refX=\"10\" refY=\"5\" markerWidth=\"7\" markerHeight=\"7\" \
             orient=\"auto\"><path d=\"M0 0L10 5L0 10z\" fill=\"{colour}\"/></marker>\n"
        );
    }
    for (&(from, to), conflicts) in &graph.edges {
        let items: Vec<&str> = conflicts
            .items
            .iter()
            .map(|&item| schedule.items[item].as_str())
            .collect();
        body += &arrow(
            place(from),
            place(to),
            cycle.contains(&(from, to)),
            &items.join(", "),
        );
    }
    for &txn in &graph.nodes {
        let (x, y) = place(txn);
        body += &format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{NODE_RADIUS}\" fill=\"#eef3fb\" stroke=\"{PLAIN}\"/>\n"
        );
        body += &svg::text((x, y), "middle", "black", &format!("T{txn}"));
    }
    svg::document(width, height, &body)
}

fn towards(from: Point, to: Point, distance: f64) -> Point {
    let share = distance / (to.0 - from.0).hypot(to.1 - from.1);
    (
        from.0 + (to.0 - from.0) * share,
        from.1 + (to.1 - from.1) * share,
    )
}

fn arrow(from: Point, to: Point, is_on_cycle: bool, label: &str) -> String {
    let (marker, colour) = if is_on_cycle {
        ("cycle", ON_CYCLE)
    } else {
        ("plain", PLAIN)
    };
    let middle = ((from.0 + to.0) / 2.0, (from.1 + to.1) / 2.0);
    let sideways = (middle.0 + to.1 - from.1, middle.1 + from.0 - to.0);
    let control = towards(middle, sideways, BOW);
    let [(x1, y1), (x2, y2)] = [from, to].map(|node| towards(node, control, NODE_RADIUS));
    format!(
        "<path d=\"M{x1:.1} {y1:.1}Q{:.1} {:.1} {x2:.1} {y2:.1}\" fill=\"none\" stroke=\"{colour}\" \
         stroke-width=\"1.5\" marker-end=\"url(#{marker})\"/>\n{}",
        control.0,
        control.1,
        svg::text(towards(middle, sideways, BOW), "middle", colour, label)
    )
}
