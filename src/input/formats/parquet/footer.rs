//! A Parquet file's footer, and what the decoder loses of the types that the writer had.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, make_array};
use arrow::datatypes::{DataType, Schema, TimeUnit, TimestampMillisecondType};
use base64::Engine;
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::file::metadata::ParquetStatisticsPolicy;

use crate::base::error::{Result, refuse};
use crate::input::formats::ipc;
use crate::input::formats::source::Opened;
use crate::input::table::guard::guarded;

pub struct Footer {
    pub decoder: ArrowReaderMetadata,
    /// By name, as the writer had them. Empty unless a column may have lost something.
    written_types: HashMap<String, DataType>,
    /// A decoder that reads INT96 in milliseconds, if there is any. Nanoseconds wrap round outside 1678 to 2261.
    coarse: Option<ArrowReaderMetadata>,
}

fn is_int96(decoder: &ArrowReaderMetadata, field: usize) -> bool {
    let stored = decoder.parquet_schema().root_schema().get_fields().get(field);
    stored.is_some_and(|stored| stored.is_primitive() && stored.get_physical_type() == Type::INT96)
}

fn coarse(decoder: &ArrowReaderMetadata) -> Result<Option<ArrowReaderMetadata>> {
    let fields = decoder.schema().fields();
    if !(0..fields.len()).any(|field| is_int96(decoder, field)) {
        return Ok(None);
    }
    let fields = fields.iter().enumerate().map(|(index, field)| match is_int96(decoder, index) {
        true => (**field).clone().with_data_type(DataType::Timestamp(TimeUnit::Millisecond, None)),
        false => (**field).clone(),
    });
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(Vec::from_iter(fields))));
    guarded("Parquet", || ArrowReaderMetadata::try_new(decoder.metadata().clone(), options)).map(Some)
}

fn written_types(decoder: &ArrowReaderMetadata) -> Option<HashMap<String, DataType>> {
    let may_have_lost =
        |data_type: &DataType| matches!(data_type, DataType::Timestamp(..) | DataType::FixedSizeBinary(16));
    decoder.schema().fields().iter().find(|field| may_have_lost(field.data_type()))?;
    let entries = decoder.metadata().file_metadata().key_value_metadata()?;
    let encoded = entries.iter().find(|entry| entry.key == ARROW_SCHEMA_META_KEY)?.value.as_ref()?;
    let schema = ipc::read_schema(&base64::engine::general_purpose::STANDARD.decode(encoded).ok()?).ok()?;
    Some(schema.fields().iter().map(|field| (field.name().clone(), field.data_type().clone())).collect())
}

impl Footer {
    pub fn read(file: &Opened) -> Result<Self> {
        let end = file.len();
        let tail = guarded("Parquet", || file.read(end.saturating_sub(8)..end))?;
        if tail.ends_with(b"PARE") {
            refuse!("the Parquet file is encrypted; write it again without encryption");
        }
        let Some((length, _)) = tail.split_first_chunk().filter(|(_, magic)| end >= 12 && *magic == b"PAR1") else {
            refuse!("the Parquet file is cut short: its footer is missing");
        };
        let footer = end.saturating_sub(8 + u64::from(u32::from_le_bytes(*length)))..end;
        let excerpt = guarded("Parquet", || file.excerpt(vec![footer]))?;
        let options = ArrowReaderOptions::new().with_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
        let load = |options| guarded("Parquet", || ArrowReaderMetadata::load(&excerpt, options));
        // The writer's Arrow schema may have a type that the decoder does not know.
        let decoder = load(options.clone()).or_else(|_| load(options.with_skip_arrow_metadata(true)))?;
        Ok(Self { written_types: written_types(&decoder).unwrap_or_default(), coarse: coarse(&decoder)?, decoder })
    }

    /// For a field that must be decoded a second time, to be [restored](Self::restore).
    pub fn coarse_decoder(&self, field: usize) -> Option<&ArrowReaderMetadata> {
        self.coarse.as_ref().filter(|_| is_int96(&self.decoder, field))
    }

    /// Gives a field's chunks the zone or the type that they were written with, and times that have not wrapped round.
    pub fn restore(&self, field: usize, chunks: Vec<ArrayRef>, coarse: Option<Vec<ArrayRef>>) -> Result<Vec<ArrayRef>> {
        let has_wrapped = |chunk: &ArrayRef| {
            let times = chunk.as_primitive_opt::<TimestampMillisecondType>().into_iter().flatten().flatten();
            times.into_iter().any(|milliseconds| milliseconds.checked_mul(1_000_000).is_none())
        };
        let chunks = coarse.filter(|coarse| coarse.iter().any(has_wrapped)).unwrap_or(chunks);
        let written = self.written_types.get(self.decoder.schema().field(field).name());
        let restore = |chunk: ArrayRef| match (chunk.data_type(), written) {
            (DataType::Timestamp(unit, _), Some(DataType::Timestamp(_, Some(zone)))) => {
                let data = chunk.to_data().into_builder().data_type(DataType::Timestamp(*unit, Some(zone.clone())));
                guarded("Parquet", || data.build().map(make_array))
            }
            (DataType::FixedSizeBinary(16), Some(written)) if *written == ipc::WIDE_INTEGER => {
                let number = |bytes: Option<&[u8]>| Some(i128::from_le_bytes(bytes?.try_into().ok()?) as f64);
                Ok(Arc::new(Float64Array::from_iter(chunk.as_fixed_size_binary().iter().map(number))) as ArrayRef)
            }
            _ => Ok(chunk),
        };
        chunks.into_iter().map(restore).collect()
    }
}
