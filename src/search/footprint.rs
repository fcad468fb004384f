//! The memory that a search will grow to, worked out from its models before they take any.
//!
//! The sizes are upper bounds, rounded up from those of the types. tests/suite/memory.rs holds a real process to them.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use super::history::piece_rows;
use super::{Delivery, Entry, EntryNumber, PARTITION_SIZE, Search, Trial};
use crate::base::lanes::{LANES, blocks};
use crate::expr::{Buffer, Expr, Features, Op, RollingWindow};
use crate::forecast::Protocol;
use crate::scores::Measure;
use crate::spec::{Combine, Definition, Kind, Model, Regression, Window};

/// An engine's state but for the sums is there live and in the savepoint, and once more during a rewind.
const STATE_COPIES: f64 = 3.0;
const RESTING_STATE_COPIES: f64 = 2.0;

/// A trial in the catalog, in the per-model table and in a snapshot, but for its texts.
const TRIAL: usize = 1000;
/// Its moments, e-process, fade monitor and profile.
const MODEL_STATE: usize = 770;
const EXPRESSION: usize = 100;
const NODE_STATE: usize = 200;
/// A node's values over the shortest chunk, and its place here.
const NODE: usize = 200;
/// A buffer's room for the longest chunk.
const BUFFER_STATE: usize = 3000;
/// One tile of cross-products, and what a group takes beside its tiles.
const TILE_STATE: usize = 150;
const GROUP_STATE: usize = 400;
/// A row that a regression keeps, but for its values.
const KEPT_ROW_STATE: usize = 80;
/// A column's name wherever it is kept, and its part in writing a history file.
const COLUMN: usize = 6000;
/// Maxima, weights and the summaries of a shard.
const REPLICATE: usize = 2000;
/// A piece of the history is there this often while it is written or read.
const PIECE_COPIES: usize = 6;
const RECORD: usize = 1000;
/// For each asset: a node's values over the shortest chunk, and its state but for a window.
const ASSET_NODE: usize = 128;
const ASSET_NODE_STATE: usize = 24;
/// The benchmark's rows on one asset in a chunk, and its sums but for the replicates'.
const ASSET: usize = 40_000;
const ASSET_STATE: usize = 200;
/// A portfolio's two weights and their copies in the per-model table, or a scorer for one asset.
const WEIGHT_STATE: usize = 24;
const SCORER_STATE: usize = 500;

/// Stands for an expression. Equal ones are one node of the graph.
type Key = u64;

fn key(of: impl Hash) -> Key {
    let mut hasher = DefaultHasher::new();
    of.hash(&mut hasher);
    hasher.finish()
}

#[derive(Clone, Default)]
pub struct Footprint {
    /// The bytes that are there once.
    single: f64,
    /// Those of one copy of the engine's state.
    pub state: f64,
    assets: usize,
    /// What each further asset adds to those two.
    single_per_asset: f64,
    state_per_asset: f64,
    nodes: HashSet<Key>,
    /// How far back each buffered node is read.
    reaches: HashMap<Key, usize>,
    /// That of the last model.
    batch: Option<Batch>,
}

impl Footprint {
    pub fn bytes(&self) -> f64 {
        self.single + STATE_COPIES * self.state
    }

    /// Takes in what a [`Meter`] has added to it.
    pub fn absorb(&mut self, added: Self) {
        self.single += added.single;
        self.state += added.state;
        self.assets += added.assets;
        self.single_per_asset += added.single_per_asset;
        self.state_per_asset += added.state_per_asset;
        self.nodes.extend(added.nodes);
        self.reaches.extend(added.reaches);
        self.batch = added.batch.or(self.batch.take());
    }
}

/// Regressions in one partition, on the same assets, that share the rows which they keep.
#[derive(Clone, Default)]
struct Batch {
    partition: usize,
    asset: Option<usize>,
    /// That of the latest model, and whether an earlier one came in another.
    entry: EntryNumber,
    spans_entries: bool,
    terms: HashMap<Window, HashSet<Key>>,
}

/// The bytes of one regression on one series, but for its expressions.
struct Fit {
    single: usize,
    state: usize,
}

/// Adds to a footprint.
pub struct Meter<'a> {
    base: &'a Footprint,
    pub added: Footprint,
    definition: &'a Definition,
    /// The most rows that any window can come to hold.
    rows: usize,
}

fn column_bytes(columns: usize) -> usize {
    columns * (COLUMN + PIECE_COPIES * size_of::<f64>() * piece_rows(columns))
}

impl<'a> Meter<'a> {
    pub fn new(base: &'a Footprint, definition: &'a Definition) -> Self {
        Self { base, added: Footprint::default(), definition, rows: usize::MAX }
    }

    /// With the base.
    pub fn bytes(&self) -> f64 {
        self.base.bytes() + self.added.bytes()
    }

    fn add_single(&mut self, bytes: usize) {
        self.added.single += bytes as f64;
    }

    fn add_state(&mut self, bytes: usize) {
        self.added.state += bytes as f64;
    }

    /// Charges every asset, now and to come. In a panel every node is, though some are the same for all.
    fn add_per_asset(&mut self, single: usize, state: usize) {
        let assets = self.base.assets + self.added.assets;
        self.add_single(assets * single);
        self.add_state(assets * state);
        self.added.single_per_asset += single as f64;
        self.added.state_per_asset += state as f64;
    }

    /// Takes in the assets that a panel has gained.
    pub fn add_assets(&mut self, features: &Features) {
        let assets = features.panel().map_or(0, |panel| panel.assets().len());
        let new = assets.saturating_sub(self.base.assets + self.added.assets);
        self.added.assets += new;
        self.added.single += new as f64 * (self.base.single_per_asset + self.added.single_per_asset);
        self.added.state += new as f64 * (self.base.state_per_asset + self.added.state_per_asset);
    }

    pub fn add_columns(&mut self, before: usize, after: usize) {
        self.added.single += column_bytes(after) as f64 - column_bytes(before) as f64;
    }

    /// Of a search that keeps its entries in memory, and its rows a second time in the history.
    pub fn add_record(&mut self, delivery: &Delivery) {
        for frame in delivery.frames() {
            self.add_single(2 * size_of::<f64>() * (frame.values.len() + frame.len()));
        }
        self.add_single(RECORD);
    }

    /// All that a search has before its first model.
    pub fn add_protocol(&mut self, protocol: &Protocol) {
        self.add_single(REPLICATE * self.definition.bootstrap.replicates);
        self.add_assets(&protocol.features);
        let Definition { bootstrap, score, combine, .. } = *self.definition;
        let series = if combine == Combine::Separate { Measure::of(score).benchmark_series(0.0).len() } else { 0 };
        let sums = series * size_of::<f64>() * LANES * blocks(bootstrap.replicates);
        self.add_per_asset(ASSET, ASSET_STATE + sums);
        self.add_features(&protocol.features);
        if let Some(expr) = &protocol.target {
            self.add_expression(expr, 0);
        }
        self.add_model(&protocol.benchmark);
        self.added.batch = None;
    }

    pub fn add_features(&mut self, features: &Features) {
        for expr in features.definitions().values() {
            self.add_expression(expr, 0);
        }
    }

    /// `number` is its place among the search's models.
    pub fn add_trial(&mut self, id: &str, trial: &Trial, number: usize) {
        self.enter_batch(trial, number / PARTITION_SIZE);
        let Definition { bootstrap, score, .. } = self.definition;
        let sums = size_of::<f64>() * LANES * blocks(bootstrap.replicates) * Measure::of(*score).series_per_model();
        self.add_single(sums + TRIAL + 3 * (id.len() + trial.definition.len()));
        self.add_state(MODEL_STATE);
        self.add_model(&trial.model);
    }

    /// A model that comes alone joins the partition of those before it, and outside a panel their windows too.
    /// Several may not fit, and start another.
    fn enter_batch(&mut self, trial: &Trial, partition: usize) {
        let asset = trial.model.asset();
        let entry = trial.joined_in;
        let is_joined = |batch: &Batch| {
            let shares = if batch.entry == entry { !batch.spans_entries } else { !self.definition.is_panel() };
            shares && batch.partition == partition && batch.asset == asset
        };
        self.added.batch = Some(match self.added.batch.take().or_else(|| self.base.batch.clone()).filter(is_joined) {
            Some(batch) => Batch { entry, spans_entries: batch.entry != entry, ..batch },
            None => Batch { partition, asset, entry, ..Batch::default() },
        });
    }

    fn add_model(&mut self, model: &Model) {
        let horizon = self.definition.horizon;
        let is_on_each_asset = self.definition.is_panel() && model.asset().is_none();
        let is_portfolio = is_on_each_asset && model.kind() == Kind::Position && self.definition.score.is_of_returns();
        let scorer = if model.asset().is_some() { SCORER_STATE } else { 0 };
        self.add_state(scorer);
        if is_on_each_asset {
            // Weights that are the same for all assets take two nodes to spread.
            self.add_per_asset(2 * ASSET_NODE, if is_portfolio { WEIGHT_STATE } else { SCORER_STATE });
        }
        match model.formula() {
            Model::OnAsset(..) => unreachable!("a formula has no asset"),
            Model::Regression(regression) => {
                let Fit { single, state } = self.add_regression(regression);
                self.add_single(single);
                self.add_state(state);
                if is_on_each_asset {
                    self.add_per_asset(single, state);
                }
            }
            Model::Expression(kind, expr) => {
                let (scored, lag) = kind.scored(expr, horizon);
                let node = self.add_expression(&scored, lag);
                if self.definition.score.needs_variance() {
                    // The running variance of its errors takes six nodes, and is read a horizon later.
                    for step in 0..6 {
                        self.add_node(key((node, step)), None);
                    }
                    self.add_reach(key((node, "variance")), horizon);
                }
            }
        }
    }

    /// Gaps in the data can leave each regression with cross-products of its own.
    fn add_regression(&mut self, regression: &Regression) -> Fit {
        let Regression { regressors, augment, instruments, window } = regression;
        let horizon = self.definition.horizon;
        let length = if let Window::Rolling(length) = window { *length } else { 0 };
        let kept_rows = self.rows.min(horizon + 1 + length);
        let mut inputs = Vec::new();
        for (list, lag) in [(regressors, horizon), (augment, 0), (instruments, horizon)] {
            inputs.extend(list.iter().map(|expr| key((self.add_expression(expr, lag), lag))));
        }
        let windows = &mut self.added.batch.get_or_insert_default().terms;
        let row_state = if windows.contains_key(window) { 0 } else { KEPT_ROW_STATE };
        let kept_inputs = windows.entry(*window).or_default();
        let new_inputs = inputs.into_iter().filter(|&input| kept_inputs.insert(input)).count();
        let kept_bytes = kept_rows * (row_state + size_of::<f64>() * new_inputs);
        let terms = regressors.len() + augment.len() + instruments.len() + 1;
        let tiles = (terms * (blocks(terms) + 1)).div_ceil(2) + 2 * blocks(terms);
        // Its plan has a position for each pair in every lane, their kind, and the member's own.
        let plan = size_of::<u32>() * (LANES + 2) * terms * (terms + 3) / 2;
        Fit { single: plan, state: kept_bytes + GROUP_STATE + TILE_STATE * tiles }
    }

    /// As it was `lag` rows earlier.
    fn add_expression(&mut self, expr: &Expr, lag: usize) -> Key {
        self.add_single(EXPRESSION);
        let node = match expr {
            Expr::Apply(op, arguments) => {
                let operands = Vec::from_iter(arguments.iter().map(|argument| self.add_expression(argument, 0)));
                if let Some(rows) = op.reach() {
                    self.add_reach(operands[0], rows);
                }
                self.add_node(key((op, operands)), Some(*op))
            }
            leaf => self.add_node(key(leaf), None),
        };
        if lag > 0 {
            self.add_reach(node, lag);
            self.add_node(key((Op::Lag(lag), vec![node])), None);
        }
        node
    }

    fn add_node(&mut self, node: Key, op: Option<Op>) -> Key {
        if !self.base.nodes.contains(&node) && self.added.nodes.insert(node) {
            // A change is its operator, and a lag.
            let count = if matches!(op, Some(Op::Change(..))) { 2 } else { 1 };
            // In a panel, the operands of these may each take a node to spread.
            let spread = if matches!(op, Some(Op::If | Op::Hold)) { 2 } else { 0 };
            self.add_per_asset((count + spread) * ASSET_NODE, ASSET_NODE_STATE);
            self.add_single(count * NODE);
            self.add_state(count * NODE_STATE);
            if let Some(Op::Window(_, length)) = op {
                self.add_state(RollingWindow::most_bytes(length.min(self.rows)));
                self.add_per_asset(0, RollingWindow::most_compact_bytes(length.min(self.rows).max(1)));
            }
        }
        node
    }

    fn add_reach(&mut self, node: Key, rows: usize) {
        let rows = rows.min(self.rows);
        let known = self.added.reaches.get(&node).or(self.base.reaches.get(&node)).copied();
        if known < Some(rows) {
            self.added.reaches.insert(node, rows);
            let further = rows - known.unwrap_or(0);
            self.add_state(known.map_or(BUFFER_STATE, |_| 0) + Buffer::ROW_BYTES * further);
            self.add_per_asset(0, size_of::<f64>() * further);
        }
    }
}

/// What scoring a search's present rows takes.
pub struct Need {
    pub bytes: f64,
    /// The entry whose models take the most of it.
    pub costliest: Option<EntryNumber>,
}

impl Search {
    /// The whole search's, afresh. Windows hold at most so many `rows`, and `visit` sees each trial with its bytes.
    fn measure(&self, rows: usize, mut visit: impl FnMut(&Trial, f64)) -> Footprint {
        let empty = Footprint::default();
        let mut meter = Meter { rows, ..Meter::new(&empty, &self.spec.definition) };
        meter.add_columns(0, self.catalog.columns.len());
        if let Some(settled) = self.phase.settled() {
            meter.add_protocol(&settled.protocol);
        }
        for record in &self.records {
            if let Entry::Delivery(delivery) = &record.entry {
                meter.add_record(delivery);
            }
        }
        for (number, (id, trial)) in self.catalog.models.iter().enumerate() {
            let before = meter.bytes();
            meter.add_trial(id, trial, number);
            visit(trial, meter.bytes() - before);
        }
        meter.added
    }

    pub(super) fn remeasure(&mut self) {
        self.footprint = self.measure(usize::MAX, |_, _| ());
    }

    pub(crate) fn present_need(&self) -> Need {
        let mut by_entry = HashMap::<EntryNumber, f64>::new();
        let footprint =
            self.measure(self.history.len(), |trial, bytes| *by_entry.entry(trial.entry()).or_default() += bytes);
        let costliest = by_entry.into_iter().max_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        Need {
            bytes: footprint.single + RESTING_STATE_COPIES * footprint.state,
            costliest: costliest.map(|(entry, _)| entry),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::base::frame::Frame;
    use crate::search::Search;
    use crate::spec::{Config, ModelSpec};

    #[test]
    fn regressions_that_come_singly_are_charged_one_window() {
        let config = Config::from_toml("[[search]]\nname = 's'\ntarget = 'y'").unwrap();
        let models =
            Vec::from_iter((0..40).map(|id| format!(r#"{{"id": "{id}", "regressors": ["y"], "window": 9000}}"#)));
        let [singly, at_once] = [1, models.len()].map(|count| {
            let mut search = Search::new(&config.searches()[0]).unwrap();
            search.observe(Frame::new(vec![1], [("y", vec![0.0])]).unwrap()).unwrap();
            for entry in models.chunks(count) {
                search.add_models(ModelSpec::list_from_json(&format!("[{}]", entry.join(","))).unwrap()).unwrap();
            }
            let charged = search.footprint.state;
            search.remeasure();
            assert_eq!(search.footprint.state, charged);
            charged
        });
        assert_eq!(singly, at_once);
    }
}
