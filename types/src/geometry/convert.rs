//! The casts between shapes.

use super::{Circle, Geometry, Path, Polygon, Rectangle};
use crate::cast::unexpected;
use crate::{Env, Result, Value, bail};

/// How many vertices a circle gets unless more are asked for.
const CIRCLE_VERTICES: i32 = 12;

pub fn to_point(value: &Value, _: &dyn Env) -> Result<Value> {
    let center = match value.as_geometry() {
        Some(Geometry::Segment(segment)) => segment.center(),
        Some(Geometry::Rectangle(rectangle)) => rectangle.center(),
        Some(Geometry::Polygon(polygon)) => polygon.center(),
        Some(Geometry::Circle(circle)) => circle.center,
        _ => return Err(unexpected(value)),
    };
    Ok(center.into())
}

pub fn to_segment(value: &Value, _: &dyn Env) -> Result<Value> {
    match value.as_geometry() {
        Some(Geometry::Rectangle(rectangle)) => Ok(rectangle.diagonal().into()),
        _ => Err(unexpected(value)),
    }
}

pub fn to_box(value: &Value, _: &dyn Env) -> Result<Value> {
    let rectangle = match value.as_geometry() {
        Some(&Geometry::Point(point)) => Rectangle::new(point, point),
        Some(Geometry::Polygon(polygon)) => polygon.bounds(),
        Some(Geometry::Circle(circle)) => circle.inscribed_square(),
        _ => return Err(unexpected(value)),
    };
    Ok(rectangle.into())
}

pub fn to_path(value: &Value, _: &dyn Env) -> Result<Value> {
    match value.as_geometry() {
        Some(Geometry::Polygon(polygon)) => Ok(Path {
            points: polygon.points.clone(),
            is_closed: true,
        }
        .into()),
        _ => Err(unexpected(value)),
    }
}

pub fn to_polygon(value: &Value, _: &dyn Env) -> Result<Value> {
    let polygon = match value.as_geometry() {
        Some(Geometry::Path(path)) if path.is_closed => Polygon {
            points: path.points.clone(),
        },
        Some(Geometry::Path(_)) => bail!(
            INVALID_PARAMETER_VALUE,
            "open path cannot be converted to polygon"
        ),
        Some(Geometry::Rectangle(rectangle)) => Polygon {
            points: rectangle.corners().into(),
        },
        Some(Geometry::Circle(circle)) => circle.inscribed_polygon(CIRCLE_VERTICES)?,
        _ => return Err(unexpected(value)),
    };
    Ok(polygon.into())
}

pub fn to_circle(value: &Value, _: &dyn Env) -> Result<Value> {
    let circle = match value.as_geometry() {
        Some(Geometry::Rectangle(rectangle)) => {
            let center = rectangle.center();
            Circle {
                center,
                radius: center.distance(rectangle.high),
            }
        }
        Some(Geometry::Polygon(polygon)) => polygon.circle(),
        _ => return Err(unexpected(value)),
    };
    Ok(circle.into())
}
