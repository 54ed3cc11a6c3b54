//! How Rust values become columns, and structs become rows.

use serde::de::DeserializeOwned;
use serde::de::value::StringDeserializer;
use serde::{Deserialize, Serialize};
use sqlx::error::BoxDynError;
use sqlx::{Any, Database, Decode, Encode, Type};

use super::Query;
use crate::protocol::{Id, JobState, WorkerState};
use crate::schedule::LeaseState;
use crate::store::Error;

/// A struct with a field for each column of a table.
pub(in crate::store) trait Row {
    const TABLE: &str;
    /// The columns of the primary key, with commas between.
    const KEY: &str;
    /// The columns that are never updated, and those that may be.
    const FIXED: &[&str];
    const CHANGING: &[&str];

    /// Binds every field, in the order of those columns.
    fn bind_to<'q>(&self, query: Query<'q>) -> Query<'q>;

    /// Inserts a row, or updates the columns that may change.
    fn upsert() -> String {
        let columns = [Self::FIXED, Self::CHANGING].concat();
        let places: Vec<_> = (1..=columns.len()).map(|place| format!("${place}")).collect();
        let updates: Vec<_> = Self::CHANGING.iter().map(|column| format!("{column} = excluded.{column}")).collect();
        format!(
            "INSERT INTO {} ({}) VALUES ({}) ON CONFLICT ({}) DO UPDATE SET {}",
            Self::TABLE,
            columns.join(", "),
            places.join(", "),
            Self::KEY,
            updates.join(", ")
        )
    }
}

/// Declares a [`Row`]. sqlx could derive the reading, but its macros would have SQLite compiled a second time.
macro_rules! row {
    (
        $visibility:vis struct $name:ident in $table:literal by $key:literal {
            fixed { $($fixed:ident: $fixed_type:ty,)+ }
            changing { $($changing:ident: $changing_type:ty,)+ }
        }
    ) => {
        #[derive(Clone, PartialEq)]
        $visibility struct $name {
            $(pub $fixed: $fixed_type,)+
            $(pub $changing: $changing_type,)+
        }

        impl sqlx::FromRow<'_, sqlx::any::AnyRow> for $name {
            fn from_row(row: &sqlx::any::AnyRow) -> Result<Self, sqlx::Error> {
                Ok(Self {
                    $($fixed: sqlx::Row::try_get(row, stringify!($fixed))?,)+
                    $($changing: sqlx::Row::try_get(row, stringify!($changing))?,)+
                })
            }
        }

        impl $crate::store::sql::columns::Row for $name {
            const TABLE: &str = $table;
            const KEY: &str = $key;
            const FIXED: &[&str] = &[$(stringify!($fixed)),+];
            const CHANGING: &[&str] = &[$(stringify!($changing)),+];

            fn bind_to<'q>(&self, query: $crate::store::sql::Query<'q>) -> $crate::store::sql::Query<'q> {
                query$(.bind(&self.$fixed))+$(.bind(&self.$changing))+
            }
        }
    };
}
pub(super) use row;

pub(in crate::store) fn to_json(value: &impl Serialize) -> Result<String, Error> {
    Ok(serde_json::to_string(value).map_err(|error| sqlx::Error::Encode(error.into()))?)
}

pub(in crate::store) fn from_json<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    Ok(serde_json::from_slice(text.as_bytes()).map_err(|error| sqlx::Error::Decode(error.into()))?)
}

/// Stores a type as the text that it has on the wire.
macro_rules! stored_as_text {
    ($([$($generics:tt)*] $type:ty),+) => {$(
        impl<$($generics)*> Type<Any> for $type {
            fn type_info() -> <Any as Database>::TypeInfo {
                <String as Type<Any>>::type_info()
            }
        }

        impl<$($generics)*> Encode<'_, Any> for $type {
            fn encode_by_ref(
                &self,
                to: &mut <Any as Database>::ArgumentBuffer,
            ) -> Result<sqlx::encode::IsNull, BoxDynError> {
                Encode::<Any>::encode(self.to_string(), to)
            }
        }

        impl<'r, $($generics)*> Decode<'r, Any> for $type {
            fn decode(value: <Any as Database>::ValueRef<'r>) -> Result<Self, BoxDynError> {
                let text = <String as Decode<Any>>::decode(value)?;
                Ok(Self::deserialize(StringDeserializer::<serde_json::Error>::new(text))?)
            }
        }
    )+};
}

stored_as_text!([] JobState, [] LeaseState, [] WorkerState, [const PREFIX: char] Id<PREFIX>);
