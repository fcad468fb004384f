//! The p-values over time, thinned to a few hundred points. Only the chart depends on it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;

use super::files::{HEADER, Signature};
use crate::results::{PvaluePoint, Report};

const SIGNATURE: Signature = Signature { magic: *b"RCPTRAIL", version: 2 };
/// Neighbours are kept about this fraction of the scored rows apart.
const RESOLUTION: usize = 300;

#[derive(Deserialize)]
struct PointOfVersion1 {
    scored: usize,
    pvalues: [f64; 6],
}

fn decode(path: &Path, bytes: &[u8]) -> Option<Vec<PvaluePoint>> {
    let (body, _) =
        bytes.split_last_chunk().filter(|(body, checksum)| crc32fast::hash(body).to_le_bytes() == **checksum)?;
    if SIGNATURE.is_later_than(body.get(..HEADER)?) {
        let points: Vec<PointOfVersion1> = postcard::from_bytes(&body[HEADER..]).ok()?;
        let upgrade = |PointOfVersion1 { scored, pvalues }| PvaluePoint { scored, pvalues, time: None };
        return Some(points.into_iter().map(upgrade).collect());
    }
    SIGNATURE.check(path, body).ok()?;
    postcard::from_bytes(&body[HEADER..]).ok()
}

#[derive(Default)]
pub struct PvalueHistory {
    pub points: Arc<Vec<PvaluePoint>>,
    path: Option<PathBuf>,
}

impl PvalueHistory {
    /// Starts afresh if the file is unreadable, or if the points are of a search since rebuilt.
    pub fn open(path: &Path, is_current: bool) -> Self {
        let points = fs::read(path).ok().filter(|_| is_current).and_then(|bytes| decode(path, &bytes));
        Self { points: Arc::new(points.unwrap_or_default()), path: Some(path.into()) }
    }

    pub fn record(&mut self, report: &Report) {
        let Some(point) = PvaluePoint::of_report(report) else { return };
        let points = Arc::make_mut(&mut self.points);
        let gap = point.scored / RESOLUTION;
        let count = points.len();
        points.retain(|earlier| earlier.scored < point.scored);
        // The last point is always the latest, and stays only once it is far enough from the one before.
        if matches!(points[..], [.., before, last] if last.scored - before.scored <= gap) {
            points.pop();
        }
        if points.len() >= 2 * RESOLUTION {
            let mut next = 0;
            points.retain(|earlier| (earlier.scored >= next).then(|| next = earlier.scored + gap + 1).is_some());
        }
        points.push(point);
        if points.len() != count {
            self.save();
        }
    }

    /// Not synced: losing the latest points to a power cut costs a little of a chart.
    pub fn save(&self) {
        let (Some(path), Ok(body)) = (&self.path, postcard::to_extend(&self.points, SIGNATURE.bytes())) else { return };
        let draft = path.with_extension("draft");
        _ = fs::write(&draft, [&body[..], &crc32fast::hash(&body).to_le_bytes()].concat())
            .and_then(|()| fs::rename(&draft, path));
    }
}
