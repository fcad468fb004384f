//! How an audit reports its progress.

/// A callback that is told that one more step is done, and how many there are.
pub(crate) type StepProgress<'a> = &'a (dyn Fn(usize) + Sync);
