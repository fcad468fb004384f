//! What a node remembers.

use serde::{Deserialize, Serialize};

use super::buffer::{Buffer, RowBuffer};
use super::functions::{Kernel, Op};
use super::kernels::{Packing, Running, WindowState};

#[derive(Clone, Default, Serialize, Deserialize)]
pub enum State {
    #[default]
    None,
    /// The time of the last row.
    Time(Option<i64>),
    Running(Running),
    Window(Box<WindowState>),
    /// One for each asset so far.
    RunningByAsset(Vec<Running>),
    WindowByAsset(Vec<WindowState>),
}

impl State {
    /// Of one series, before its first row.
    pub fn of(op: Op) -> Self {
        match op.kernel() {
            Kernel::Running(running) => Self::Running(running),
            Kernel::Window(window) => Self::Window(Box::new(window.start(op.rows, Packing::Roomy))),
            _ => Self::None,
        }
    }

    /// Of a node with a value for each asset, before any is known.
    pub fn of_assets(op: Op) -> Self {
        match op.kernel() {
            Kernel::Running(_) => Self::RunningByAsset(Vec::new()),
            Kernel::Window(window) if op.rows > window.longest_in_lanes() => Self::WindowByAsset(Vec::new()),
            _ => Self::None,
        }
    }

    fn buffered(&self) -> usize {
        match self {
            Self::Window(window) => window.len(),
            Self::WindowByAsset(windows) => windows.first().map_or(0, WindowState::len),
            _ => 0,
        }
    }
}

/// A node's own state, and its latest values if lags or windows read them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Memory {
    pub state: State,
    pub buffer: Option<Buffer>,
    /// In the place of the `buffer`, if it has a value for each asset.
    pub rows: Option<Box<RowBuffer>>,
}

impl Memory {
    /// Takes in the latest values of the same node in another graph, which may reach further back.
    pub fn absorb(&mut self, other: Self) {
        if let Some(buffer) = other.buffer {
            self.buffer.get_or_insert_default().absorb(buffer);
        }
        if let Some(rows) = other.rows {
            self.rows.get_or_insert_default().absorb(*rows);
        }
    }

    /// The values that it holds of one series.
    pub fn buffered(&self) -> usize {
        let of_buffer = self.buffer.as_ref().map_or(0, |buffer| buffer.values().len());
        self.state.buffered() + of_buffer + self.rows.as_ref().map_or(0, |rows| rows.len())
    }
}
