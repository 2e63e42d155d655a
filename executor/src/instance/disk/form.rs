//! Declaring a type of the disk format beside the live type that it stands for.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_types::{Oid, Type};
use serde::{Deserialize, Serialize};

/// Invariant: `Form::of(&live).into_live() == live`.
pub(super) trait Form<Live> {
    fn of(live: &Live) -> Self;

    fn into_live(self) -> Live;
}

/// Each has the fields of its live type, by the same names.
macro_rules! structs {
    ($($(#[$doc:meta])* struct $name:ident for $live:ty { $($(#[$attribute:meta])* $field:ident: $form:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(super) struct $name {
            $($(#[$attribute])* $field: $form,)*
        }

        impl Form<$live> for $name {
            fn of(live: &$live) -> Self {
                Self { $($field: Form::of(&live.$field),)* }
            }

            fn into_live(self) -> $live {
                type Live = $live;
                Live { $($field: Form::into_live(self.$field),)* }
            }
        }
    )*};
}

/// Each has the variants of its live type, by the same names. What a tuple variant holds is given a name too.
macro_rules! enums {
    ($($(#[$attribute:meta])* enum $name:ident for $live:ty {
        $($variant:ident $(($inner:ident: $inner_form:ty))? $({ $($field:ident: $form:ty),* })?,)*
    })*) => {$(
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        $(#[$attribute])*
        pub(super) enum $name {
            $($variant $(($inner_form))? $({ $($field: $form),* })?,)*
        }

        impl Form<$live> for $name {
            fn of(live: &$live) -> Self {
                type Live = $live;
                match live {
                    $(Live::$variant $(($inner))? $({ $($field),* })? => {
                        Self::$variant $((Form::of($inner)))? $({ $($field: Form::of($field)),* })?
                    })*
                }
            }

            fn into_live(self) -> $live {
                type Live = $live;
                match self {
                    $(Self::$variant $(($inner))? $({ $($field),* })? => {
                        Live::$variant $((Form::into_live($inner)))? $({ $($field: Form::into_live($field)),* })?
                    })*
                }
            }
        }
    )*};
}

pub(super) use {enums, structs};

macro_rules! as_they_are {
    ($($plain:ty),*) => {$(
        impl Form<$plain> for $plain {
            fn of(live: &$plain) -> Self {
                live.clone()
            }

            fn into_live(self) -> $plain {
                self
            }
        }
    )*};
}

as_they_are!(bool, char, u8, u32, u64, usize, i32, i64, String, (String, String), (String, u32), (u32, usize), BTreeMap<usize, String>);

impl Form<Type> for Oid {
    fn of(live: &Type) -> Oid {
        live.0
    }

    fn into_live(self) -> Type {
        Type(self)
    }
}

impl<Live, F: Form<Live>> Form<Option<Live>> for Option<F> {
    fn of(live: &Option<Live>) -> Self {
        live.as_ref().map(F::of)
    }

    fn into_live(self) -> Option<Live> {
        self.map(F::into_live)
    }
}

impl<Live, F: Form<Live>> Form<Vec<Live>> for Vec<F> {
    fn of(live: &Vec<Live>) -> Self {
        live.iter().map(F::of).collect()
    }

    fn into_live(self) -> Vec<Live> {
        self.into_iter().map(F::into_live).collect()
    }
}

impl<Live, F: Form<Live>> Form<Arc<Live>> for Box<F> {
    fn of(live: &Arc<Live>) -> Self {
        Box::new(F::of(live))
    }

    fn into_live(self) -> Arc<Live> {
        Arc::new(F::into_live(*self))
    }
}

impl<A, B, FA: Form<A>, FB: Form<B>> Form<(A, B)> for Pair<FA, FB> {
    fn of((first, second): &(A, B)) -> Self {
        Pair(FA::of(first), FB::of(second))
    }

    fn into_live(self) -> (A, B) {
        (self.0.into_live(), self.1.into_live())
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pair<A, B>(A, B);

/// The bits of a double. A decimal would depend on how it is read, and has no infinity.
#[derive(Serialize, Deserialize)]
pub(super) struct Float(u64);

impl Form<f64> for Float {
    fn of(live: &f64) -> Self {
        Float(live.to_bits())
    }

    fn into_live(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl Form<f32> for Float {
    fn of(live: &f32) -> Self {
        Float(f64::from(*live).to_bits())
    }

    fn into_live(self) -> f32 {
        f64::from_bits(self.0) as f32
    }
}
