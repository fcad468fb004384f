//! The macro that declares the per-model table, and the columns that it gives the writers of files.

use std::borrow::Cow;

use indexmap::IndexMap;
use serde_json::json;

use crate::bootstrap::EdgeStatus;
use crate::results::weights::Weights;

/// One cell, as a file holds it. A column's cells are all of one variant.
pub enum Field<'a> {
    Figure(Option<f64>),
    Count(u64),
    Flag(bool),
    Text(Option<Cow<'a, str>>),
}

impl<'a> Field<'a> {
    pub fn figure(self) -> Option<f64> {
        if let Self::Figure(figure) = self { figure } else { None }
    }

    pub fn count(self) -> Option<u64> {
        if let Self::Count(count) = self { Some(count) } else { None }
    }

    pub fn flag(self) -> Option<bool> {
        if let Self::Flag(flag) = self { Some(flag) } else { None }
    }

    pub fn text(self) -> Option<Cow<'a, str>> {
        if let Self::Text(text) = self { text } else { None }
    }

    /// The name of its type in Arrow.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Figure(_) => "float64",
            Self::Count(_) => "int64",
            Self::Flag(_) => "bool",
            Self::Text(_) => "string",
        }
    }
}

/// By a factor's name.
pub type Betas = IndexMap<String, f64>;

/// A type that a column can have.
pub trait AsField {
    fn as_field(&self) -> Field<'_>;
}

macro_rules! as_field {
    ($($type:ty = |$value:ident| $field:expr,)*) => {
        $(impl AsField for $type {
            fn as_field(&self) -> Field<'_> {
                let $value = self;
                $field
            }
        })*
    };
}

as_field! {
    f64 = |figure| Field::Figure(Some(*figure)),
    Option<f64> = |figure| Field::Figure(*figure),
    u64 = |count| Field::Count(*count),
    bool = |flag| Field::Flag(*flag),
    String = |text| Field::Text(Some(text.into())),
    Option<String> = |text| Field::Text(text.as_deref().map(Cow::from)),
    Option<EdgeStatus> = |status| Field::Text(status.map(|status| status.name().into())),
    Option<Betas> = |betas| Field::Text(betas.as_ref().map(|betas| json!(betas).to_string().into())),
    Option<Weights> = |weights| Field::Text(weights.as_ref().map(|weights| weights.to_json().into())),
}

/// Where a column's value comes from: the model `M` by itself, or its standing `S` among all the models.
pub enum Source<M, S, T> {
    Alone(fn(&M) -> T),
    AmongAll(fn(&S) -> T),
}

impl<M, S, T: Default> Source<M, S, T> {
    /// The default value, if the source is not given.
    #[inline(always)]
    pub fn read(self, model: Option<&M>, standing: &S) -> T {
        match self {
            Self::Alone(read) => model.map(read).unwrap_or_default(),
            Self::AmongAll(read) => read(standing),
        }
    }
}

/// Declares `ModelResult`, how it is computed, and `COLUMNS`, all from one list.
macro_rules! columns {
    ($($(#[$doc:meta])* $visibility:vis $name:ident: $type:ty = $source:ident($read:expr),)*) => {
        /// One row of the per-model table.
        #[derive(Clone, Debug, PartialEq, serde::Serialize)]
        #[non_exhaustive]
        pub struct ModelResult {
            $($(#[$doc])* $visibility $name: $type,)*
        }

        impl ModelResult {
            fn new(model: Option<&Listed>, standing: &Standing) -> Self {
                Self { $($name: Source::<Listed, Standing, $type>::$source($read).read(model, standing),)* }
            }
        }

        /// The table's columns, in order.
        pub const COLUMNS: &[Column] = &[$(Column {
            name: stringify!($name),
            needs_all_models: matches!(Source::<Listed, Standing, $type>::$source($read), Source::AmongAll(_)),
            read: |result| result.$name.as_field(),
        },)*];
    };
}
pub(super) use columns;
