//! `earthdistance`: distances in metres on a spherical Earth, whose places are points of three dimensions.
//!
//! PostgreSQL's `earth` is a domain over `cube`. Here it is a type with implicit casts to and from `cube`.

use std::f64::consts::{PI, TAU};

use super::cube::{self, Cube, Side};
use super::{Comparisons, DataType, Extension};
use crate::{Env, Result, Type, Value, bail, builtins, cast};

pub(super) const EXTENSION: Extension = Extension {
    requires: Some("cube"),
    types: &[DataType::new(
        Type::EARTH,
        Comparisons::Equality,
        |text, env| from_cube(&Cube::parse(text)?.into(), env),
    )],
    functions: &[FUNCTIONS],
    ..Extension::new(
        "earthdistance",
        "1.1",
        "calculate great-circle distances on the surface of the Earth",
    )
};

const RADIUS: f64 = 6_378_168.0;

/// In statute miles, for places that are given as a `point` of longitude and latitude.
const RADIUS_MILES: f64 = 3958.747716;

/// Checks that a cube is a point on the surface.
pub(crate) fn from_cube(value: &Value, _: &dyn Env) -> Result<Value> {
    let Value::Cube(place) = value else {
        return Err(cast::unexpected(value));
    };
    let height = cube::distance(place, &Cube::new([])?) / RADIUS - 1.0;
    let violated = if place.sides.len() > 3 {
        "not_3d"
    } else if !place.is_point() {
        "not_point"
    } else if height.abs() >= 1e-6 {
        "on_surface"
    } else {
        return Ok(value.clone());
    };
    bail!(
        CHECK_VIOLATION,
        "value for domain earth violates check constraint \"{violated}\""
    );
}

/// From the straight line between two places to the way along the surface.
fn great_circle(secant: f64) -> f64 {
    2.0 * RADIUS * (secant / (2.0 * RADIUS)).clamp(0.0, 1.0).asin()
}

fn secant(great_circle: f64) -> f64 {
    if great_circle < 0.0 {
        0.0
    } else if great_circle / RADIUS > PI {
        2.0 * RADIUS
    } else {
        2.0 * RADIUS * (great_circle / (2.0 * RADIUS)).sin()
    }
}

fn coordinate(place: &Cube, dimension: usize) -> f64 {
    place.sides.get(dimension).map_or(0.0, |side| side.first)
}

/// By division, which rounds as SQL's `degrees` does.
fn degrees(radians: f64) -> f64 {
    radians / (PI / 180.0)
}

builtins! {
    const FUNCTIONS(call);

    immutable fn earth() -> float8 { RADIUS }
    immutable fn sec_to_gc(secant: float8) -> float8 { great_circle(secant) }
    immutable fn gc_to_sec(great_circle: float8) -> float8 { secant(great_circle) }
    immutable fn ll_to_earth(latitude: float8, longitude: float8) -> earth {
        if latitude.is_infinite() || longitude.is_infinite() {
            bail!(NUMERIC_VALUE_OUT_OF_RANGE, "input is out of range");
        }
        let (latitude, longitude) = (latitude.to_radians(), longitude.to_radians());
        let from_axis = RADIUS * latitude.cos();
        let place = [from_axis * longitude.cos(), from_axis * longitude.sin(), RADIUS * latitude.sin()];
        from_cube(&Cube::new(place.map(|it| Side::new(it, it)))?.into(), call.env)
    }
    immutable fn latitude(place: earth) -> float8 { degrees((coordinate(place, 2) / RADIUS).clamp(-1.0, 1.0).asin()) }
    immutable fn longitude(place: earth) -> float8 { degrees(coordinate(place, 1).atan2(coordinate(place, 0))) }
    immutable fn earth_distance(from: earth, to: earth) -> float8 { great_circle(cube::distance(from, to)) }
    /// By the haversine formula.
    immutable fn geo_distance | "<@>"(from: point, to: point) -> float8 {
        let radians = |degrees: f64| degrees / 360.0 * TAU;
        let east = (radians(from.x) - radians(to.x)).abs();
        let across = (if east > PI { TAU - east } else { east } / 2.0).sin();
        let up = ((radians(from.y) - radians(to.y)).abs() / 2.0).sin();
        let half_chord = (up * up + radians(from.y).cos() * radians(to.y).cos() * across * across).sqrt();
        2.0 * RADIUS_MILES * half_chord.clamp(0.0, 1.0).asin()
    }
    immutable fn earth_box(center: earth, radius: float8) -> cube { cube::enlarge(center, secant(radius), 3) }
}
