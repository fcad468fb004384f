//! An Arrow schema, field by field, so that one which the decoder does not know is read or named.

use arrow::datatypes::{DataType, Field, Schema};
use arrow::ipc::{self, Endianness};

use super::messages::damaged;
use crate::base::error::{Result, fault, refuse};
use crate::base::names::excerpt;
use crate::input::table::guard::guarded;

/// What polars' Int128 is read as. The two have the same bytes.
pub const WIDE_INTEGER: DataType = DataType::Decimal128(38, 0);

fn field(stored: ipc::Field) -> Result<Field> {
    let name = stored.name().unwrap_or_default();
    if stored.type_as_int().is_some_and(|int| int.bitWidth() == 128 && int.is_signed()) && stored.dictionary().is_none()
    {
        return Ok(Field::new(name, WIDE_INTEGER, true));
    }
    guarded("Arrow", || Ok::<_, String>(Field::from(stored))).map_err(|_| {
        let kind = match stored.type_as_int() {
            Some(int) => format!("an integer of {} bits", int.bitWidth()),
            None => format!("{:?}", stored.type_type()),
        };
        fault!(
            Invalid,
            "the column `{}` has a type that is not read ({kind}); cast it to Float64, or drop it",
            excerpt(name)
        )
    })
}

pub fn read(stored: ipc::Schema) -> Result<Schema> {
    if stored.endianness() != Endianness::Little {
        refuse!(
            "the Arrow data is big-endian, which is not read; write it again on a little-endian machine, or as Parquet"
        );
    }
    let fields = stored.fields().ok_or_else(|| damaged("its schema has no fields"))?;
    let entries = stored.custom_metadata().into_iter().flatten();
    let metadata = entries.filter_map(|entry| Some((entry.key()?.to_string(), entry.value()?.to_string())));
    let metadata = std::collections::HashMap::<_, _>::from_iter(metadata);
    Ok(Schema::new_with_metadata(fields.iter().map(field).collect::<Result<Vec<_>>>()?, metadata))
}
