//! From bytes to Arrow tables: each format, through any compression, archive or folder.

mod archive;
pub mod csv;
pub mod finished;
pub mod folder;
pub mod format;
pub mod ipc;
pub mod json;
pub mod lake;
pub mod lines;
pub mod open;
mod parquet;
pub mod parts;
pub mod source;
pub mod text;
pub mod workbook;
