//! The block length that suits a search, from a replay of its best model.

use std::sync::Arc;

use super::{Advice, ModelSnapshot};
use crate::base::error::Result;
use crate::bootstrap::block_length;
use crate::history::{Edition, EntryNumber};

/// The latest rows that the block length is estimated from.
const ADVICE_ROWS: usize = 1 << 16;

/// What block-length advice is about.
#[derive(PartialEq)]
pub struct AdviceKey {
    model: Option<Arc<str>>,
    rows: usize,
    /// The last entry that may have changed those rows.
    mended: EntryNumber,
}

impl ModelSnapshot {
    /// The model and the rows that the advice is about. In a long history the rows advance in
    /// steps of at most an eighth, so that the advice is seldom recomputed.
    pub fn advice_key(&self) -> AdviceKey {
        let scored = self.snapshot.scored;
        let coarse = if scored < ADVICE_ROWS / 2 { 0 } else { scored.ilog2() - 3 };
        let rows = scored >> coarse << coarse;
        let Edition { mended, rewritten } = self.snapshot.edition;
        AdviceKey {
            model: self.snapshot.ids.first().cloned(),
            rows,
            mended: if rows == scored { mended } else { rewritten },
        }
    }

    pub fn advice(&self) -> Result<Option<Advice>> {
        let AdviceKey { model: Some(_), rows, .. } = self.advice_key() else { return Ok(None) };
        let mut series = Vec::new();
        let mut row = 0;
        self.snapshot.replay(0, |_, _, advantage| {
            series.extend((row < rows && row + ADVICE_ROWS >= rows && advantage.is_finite()).then_some(advantage));
            row += 1;
        })?;
        Ok(block_length(&series)
            .map(|advised| Advice { configured: self.snapshot.spec.definition.bootstrap.block, advised }))
    }
}
