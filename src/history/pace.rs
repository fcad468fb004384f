//! How long a search's rows may take to come, judging by those that it has.

use super::History;
use crate::base::error::Result;
use crate::base::names::Names;
use crate::base::time::SECOND;

/// The rows that are looked at are at least these, which span a year's holidays for daily bars, and
/// reach back at least so far, which spans some weekends for finer ones.
const FEWEST_ROWS: usize = 300;
const SHORTEST_SPAN: i64 = 35 * 86_400 * SECOND;
/// Ticks are too many to read for weeks back.
const MOST_PIECES: usize = 32;
/// Fewer rows than this may have seen no weekend.
const ROWS_NEEDED: usize = 10;

impl History {
    /// The age in seconds beyond which the last row of a dated history is overdue: half as much again as
    /// its longest recent gap, and the usual one that a bar needs to form.
    pub fn patience(&self) -> Result<Option<f64>> {
        let Some(last) = self.last_time() else { return Ok(None) };
        let is_recent = |count: usize, time: i64| count < FEWEST_ROWS || time >= last.saturating_sub(SHORTEST_SPAN);
        let mut times = Vec::new();
        for piece in self.rows.iter().rev().take(MOST_PIECES) {
            if !is_recent(times.len(), piece.last_time()) {
                break;
            }
            for &time in piece.frame(&Names::new())?.times.iter().rev() {
                times.extend(is_recent(times.len(), time).then_some(time));
            }
        }
        if times.len() < ROWS_NEEDED {
            return Ok(None);
        }
        let mut gaps = Vec::from_iter(times.windows(2).map(|pair| pair[0].abs_diff(pair[1]) as f64 / SECOND as f64));
        gaps.sort_by(f64::total_cmp);
        Ok(Some(1.5 * (gaps[gaps.len() - 1] + gaps[gaps.len() / 2])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::frame::Frame;

    const HOUR: i64 = 3600;
    const DAY: i64 = 24 * HOUR;

    fn patience(seconds: impl Iterator<Item = i64>) -> Option<f64> {
        let times = Vec::from_iter(seconds.map(|second| second * SECOND));
        let values = vec![0.0; times.len()];
        let mut history = History::default();
        history.append(&Frame::with_timestamps(times, [("a", values)]).unwrap().into());
        history.patience().unwrap()
    }

    #[test]
    fn patience_follows_the_pace_of_the_rows() {
        let is_weekday = |second: &i64| second / DAY % 7 < 5;
        let days = |count: i64| (0..count).map(|day| day * DAY).filter(is_weekday);
        let minutes = || (0..60 * DAY).step_by(60);
        assert_eq!(patience(days(9)), None);
        assert_eq!(patience(days(30)), Some(6.0 * DAY as f64));
        // A closure long ago is forgotten, and last year's long weekend is not.
        let is_open = |second: &i64| !(100..200).contains(&(second / DAY)) && second / DAY != 700;
        assert_eq!(patience(days(1000).filter(is_open)), Some(7.5 * DAY as f64));
        assert_eq!(patience(minutes()), Some(180.0));
        let sessions = minutes().filter(is_weekday).filter(|second| second % DAY <= 6 * HOUR);
        assert_eq!(patience(sessions), Some(1.5 * (66 * HOUR + 60) as f64));
    }
}
