//! Bytes, in any supported format, to a checked frame or a list of models.
//!
//! `formats` decodes bytes into tables, `times` finds each table's times, and `shaping` makes one frame of them all.
//! `reader` has what they need to know of the search.

mod formats;
mod models;
mod periods;
mod pipeline;
mod reader;
mod shaping;
mod table;
mod times;

pub use formats::finished::looks_finished;
pub use formats::format::Format;
pub use formats::ipc::{Messages, Stream};
pub use formats::lines::LineBatches;
pub use formats::source::Source;
pub use formats::text::decode_text;
pub use formats::{folder, lake};
pub use models::read_models;
pub use reader::notes::{Notes, Parsed};
pub use reader::{ReadOptions, Reader};
pub use shaping::join::{Joined, Part};
pub use table::guard::is_guarded;
