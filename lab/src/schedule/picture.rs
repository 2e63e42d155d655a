//! The precedence graph as a picture: transactions on a circle, and a cycle in red.

use std::f64::consts::TAU;

use super::precedence::{Edge, Precedence, edges_of};
use super::{Schedule, Txn};
use crate::svg::{self, Anchor, Point};

const NODE_RADIUS: f64 = 22.0;
/// The length of circumference that each transaction gets.
const NODE_SPACING: f64 = 150.0;
const MARGIN: f64 = 60.0;
/// How far an edge bows out, which keeps it apart from the edge the other way.
const BOW: f64 = 36.0;

/// How an edge is drawn.
#[derive(Clone, Copy)]
struct Pen {
    /// The id of its arrowhead.
    marker: &'static str,
    colour: &'static str,
}

const PLAIN: Pen = Pen {
    marker: "plain",
    colour: "#444444",
};
const ON_CYCLE: Pen = Pen {
    marker: "cycle",
    colour: "#c62828",
};

/// A whole SVG document. Transactions that abort are left out.
pub fn precedence_svg(schedule: &Schedule) -> String {
    let graph = Precedence::of(schedule);
    let cycle: Vec<Edge> = edges_of(&graph.serial_order().err().unwrap_or_default()).collect();
    let count = graph.nodes.len() as f64;
    let radius = (count * NODE_SPACING / TAU).max(NODE_SPACING * 0.6);
    let width = 2.0 * (radius + MARGIN);
    let height = 2.0 * (if count > 2.0 { radius } else { 0.0 } + MARGIN);
    let place = |txn: Txn| {
        let angle = TAU * graph.nodes.partition_point(|&other| other < txn) as f64 / count;
        Point {
            x: width / 2.0 - radius * angle.cos(),
            y: height / 2.0 - radius * angle.sin(),
        }
    };

    let mut body = String::new();
    for Pen { marker, colour } in [PLAIN, ON_CYCLE] {
        body += &format!(
            "<marker id=\"{marker}\" viewBox=\"0 0 10 10\" refX=\"10\" refY=\"5\" markerWidth=\"7\" markerHeight=\"7\" \
             orient=\"auto\"><path d=\"M0 0L10 5L0 10z\" fill=\"{colour}\"/></marker>\n"
        );
    }
    for (edge, conflicts) in &graph.edges {
        let items: Vec<&str> = conflicts
            .items
            .iter()
            .map(|&item| schedule.items[item].as_str())
            .collect();
        let pen = if cycle.contains(edge) {
            ON_CYCLE
        } else {
            PLAIN
        };
        body += &arrow(place(edge.from), place(edge.to), pen, &items.join(", "));
    }
    for &txn in &graph.nodes {
        let Point { x, y } = place(txn);
        body += &format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{NODE_RADIUS}\" fill=\"#eef3fb\" stroke=\"{}\"/>\n",
            PLAIN.colour
        );
        body += &svg::text(Point { x, y }, Anchor::Middle, "black", &format!("T{txn}"));
    }
    svg::document(width, height, &body)
}

fn towards(from: Point, to: Point, distance: f64) -> Point {
    let share = distance / (to.x - from.x).hypot(to.y - from.y);
    Point {
        x: from.x + (to.x - from.x) * share,
        y: from.y + (to.y - from.y) * share,
    }
}

fn arrow(from: Point, to: Point, Pen { marker, colour }: Pen, label: &str) -> String {
    let middle = Point {
        x: (from.x + to.x) / 2.0,
        y: (from.y + to.y) / 2.0,
    };
    let sideways = Point {
        x: middle.x + to.y - from.y,
        y: middle.y + from.x - to.x,
    };
    let control = towards(middle, sideways, BOW);
    let start = towards(from, control, NODE_RADIUS);
    let end = towards(to, control, NODE_RADIUS);
    let curve = format!(
        "M{:.1} {:.1}Q{:.1} {:.1} {:.1} {:.1}",
        start.x, start.y, control.x, control.y, end.x, end.y
    );
    format!(
        "<path d=\"{curve}\" fill=\"none\" stroke=\"{colour}\" \
         stroke-width=\"1.5\" marker-end=\"url(#{marker})\"/>\n{}",
        svg::text(control, Anchor::Middle, colour, label)
    )
}
