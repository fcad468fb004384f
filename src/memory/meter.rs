//! Works out what each part of a search adds to its footprint.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::footprint::{Footprint, Key, WindowSharers};
use crate::base::frame::Frame;
use crate::base::lanes::{LANES, blocks};
use crate::engine::{PARTITION_SIZE, Trial};
use crate::expr::{Buffer, Builder, Expr, Features, Function, Kernel, Op};
use crate::forecast::{AlphaScorer, Cash, Protocol};
use crate::history::piece_rows;
use crate::scores::{Measure, ScoreMoments};
use crate::spec::{Account, Combine, Definition, Kind, Model, Regression, Score, Window};

/// A trial in the catalog, in the per-model table and in a snapshot, but for its texts.
const TRIAL: usize = 1000;
/// A model's moments, e-process, fade monitor and profile.
const MODEL_STATE: usize = 852;
/// What an `equity` model has pending, and its profile.
const ACCOUNT_STATE: usize = 400;
const EXPRESSION: usize = 100;
const NODE_STATE: usize = 260;
/// A node's values over the shortest chunk, and its place here.
const NODE: usize = 300;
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
/// For each asset: a node's values over the shortest chunk.
const ASSET_NODE: usize = 128;
/// The benchmark's rows on one asset in a chunk, and its sums but for the replicates'.
const ASSET: usize = 40_000;
const ASSET_STATE: usize = 200;
/// A portfolio's two weights and their copies in the per-model table, or a scorer for one asset.
const WEIGHT_STATE: usize = 24;
const SCORER_STATE: usize = 500;
/// What a model keeps that is not traded as its values come.
const TIMING_STATE: usize = 200;

fn key(of: impl Hash) -> Key {
    let mut hasher = DefaultHasher::new();
    of.hash(&mut hasher);
    hasher.finish() as Key
}

/// The bytes of one regression on one series, but for its expressions.
struct RegressionBytes {
    single: usize,
    state: usize,
}

/// Adds to a footprint, without changing it.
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

    /// Takes every window to hold at most so many `rows`.
    pub fn up_to(self, rows: usize) -> Self {
        Self { rows, ..self }
    }

    /// The bytes of the base and of all that has been added.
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

    /// Charges an entry that is kept in memory, whose `frames` are there a second time in the history.
    pub fn add_record<'f>(&mut self, frames: impl Iterator<Item = &'f Arc<Frame>>) {
        for frame in frames {
            self.add_single(2 * size_of::<f64>() * (frame.values.len() + frame.len()));
        }
        self.add_single(RECORD);
    }

    /// Charges all that a search has before its first model.
    pub fn add_protocol(&mut self, protocol: &Protocol) {
        self.add_single(REPLICATE * self.definition.bootstrap.replicates);
        self.add_assets(&protocol.features);
        let Definition { bootstrap, score, combine, .. } = *self.definition;
        let series = if combine == Combine::Separate { Measure::of(score).benchmark_series(0.0).len() } else { 0 };
        let sums = series * size_of::<f64>() * LANES * blocks(bootstrap.replicates);
        self.add_per_asset(ASSET, ASSET_STATE + sums);
        self.add_features(&protocol.features);
        self.added.books = self.rows.min(protocol.target_span);
        for expr in protocol.target.iter().cloned().chain(protocol.cash.as_ref().map(Cash::rate)) {
            self.add_expression(&expr, 0);
        }
        for (_, factor) in protocol.factors.iter().flat_map(|factors| &factors.named) {
            self.add_expression(factor, 0);
        }
        self.add_model(&protocol.benchmark);
        self.added.sharers = None;
    }

    pub fn add_features(&mut self, features: &Features) {
        for expr in features.definitions().values() {
            self.add_expression(expr, 0);
        }
    }

    /// Charges a trial that is scored. `number` is its place among the engine's models.
    pub fn add_trial(&mut self, id: &str, trial: &Trial, number: usize) {
        self.add_listing(id, trial);
        self.add_scoring(trial, number);
    }

    /// Charges what is kept of any trial, even of one that fails a screen.
    pub fn add_listing(&mut self, id: &str, trial: &Trial) {
        self.add_single(TRIAL + 3 * (id.len() + trial.definition.len()));
    }

    /// Charges a trial's part of the engine.
    pub fn add_scoring(&mut self, trial: &Trial, number: usize) {
        self.find_sharers(trial, number / PARTITION_SIZE);
        let Definition { bootstrap, score, .. } = self.definition;
        let sums = size_of::<f64>() * LANES * blocks(bootstrap.replicates) * Measure::of(*score).series_per_model();
        self.add_single(sums);
        self.add_state(MODEL_STATE + ScoreMoments::own_bytes(Measure::of(*score)));
        if *score == Score::Alpha {
            self.add_state(AlphaScorer::bytes_per_model(self.definition.factors.len() + 1));
        }
        self.add_model(&trial.model);
    }

    /// A model that comes alone joins the partition of those before it, and outside a panel their windows too.
    /// Several may not fit, and start another.
    fn find_sharers(&mut self, trial: &Trial, partition: usize) {
        let asset = trial.model.asset();
        let entry = trial.joined_in;
        let is_joined = |sharers: &WindowSharers| {
            let shares = if sharers.entry == entry { !sharers.spans_entries } else { !self.definition.is_panel() };
            shares && sharers.partition == partition && sharers.asset == asset
        };
        self.added.sharers =
            Some(match self.added.sharers.take().or_else(|| self.base.sharers.clone()).filter(is_joined) {
                Some(sharers) => WindowSharers { entry, spans_entries: sharers.entry != entry, ..sharers },
                None => WindowSharers { partition, asset, entry, ..WindowSharers::default() },
            });
    }

    fn add_model(&mut self, model: &Model) {
        let horizon = self.definition.horizon;
        let is_on_each_asset = self.definition.is_panel() && model.asset().is_none();
        let is_portfolio = is_on_each_asset && model.kind() == Kind::Position && self.definition.score.is_of_markets();
        let scorer = if model.asset().is_some() { SCORER_STATE } else { 0 };
        let books = size_of::<f64>() * self.base.books.max(self.added.books);
        self.add_state(scorer + books);
        if is_on_each_asset {
            // Weights that are the same for all assets take two nodes to spread.
            self.add_per_asset(2 * ASSET_NODE, books + if is_portfolio { WEIGHT_STATE } else { SCORER_STATE });
        }
        let timing = model.timing();
        if !timing.is_prompt() {
            let waiting = model.regression().map_or(0, |_| 2 * size_of::<f64>() * timing.delay.min(self.rows));
            self.add_state(TIMING_STATE + waiting);
            self.add_per_asset(
                0,
                if model.regression().is_some() || !self.definition.score.is_of_markets() {
                    TIMING_STATE + waiting
                } else {
                    size_of::<f64>()
                },
            );
        }
        match model.formula() {
            Model::OnAsset(..) | Model::Traded(..) => unreachable!("a formula wraps no other"),
            Model::Regression(regression) => {
                let RegressionBytes { single, state } = self.add_regression(regression);
                self.add_single(single);
                self.add_state(state);
                if is_on_each_asset {
                    self.add_per_asset(single, state);
                }
            }
            Model::Account(Account { value, flows }) => {
                let operands =
                    Vec::from_iter([value].into_iter().chain(flows).map(|expr| self.add_expression(expr, 0)));
                // Its returns, its interest, and in a panel its value for each asset.
                for step in 0..3 {
                    self.add_node(key((&operands, step)));
                }
                self.add_state(ACCOUNT_STATE);
                self.add_per_asset(0, if is_on_each_asset { ACCOUNT_STATE } else { 0 });
            }
            Model::Expression(kind, expr) => {
                let node = self.add_expression(expr, timing.lag(*kind, horizon));
                if self.definition.score.needs_variance() {
                    // The running variance of its errors takes six nodes, and is read a horizon later.
                    for step in 0..6 {
                        self.add_node(key((node, step)));
                    }
                    self.add_reach(key((node, "variance")), horizon);
                }
            }
        }
    }

    /// Gaps in the data can leave each regression with cross-products of its own.
    fn add_regression(&mut self, regression: &Regression) -> RegressionBytes {
        let Regression { regressors, augment, instruments, window } = regression;
        let horizon = self.definition.horizon;
        let length = if let Window::Rolling(length) = window { *length } else { 0 };
        let kept_rows = self.rows.min(horizon + 1 + length);
        let mut inputs = Vec::new();
        for (list, lag) in [(regressors, horizon), (augment, 0), (instruments, horizon)] {
            inputs.extend(list.iter().map(|expr| key((self.add_expression(expr, lag), lag))));
        }
        let windows = &mut self.added.sharers.get_or_insert_default().terms;
        let row_state = if windows.contains_key(window) { 0 } else { KEPT_ROW_STATE };
        let kept_inputs = windows.entry(*window).or_default();
        let new_inputs = inputs.into_iter().filter(|&input| kept_inputs.insert(input)).count();
        let kept_bytes = kept_rows * (row_state + size_of::<f64>() * new_inputs);
        let terms = regressors.len() + augment.len() + instruments.len() + 1;
        let tiles = (terms * (blocks(terms) + 1)).div_ceil(2) + 2 * blocks(terms);
        // Its plan has a position for each pair in every lane, their kind, and the member's own.
        let plan = size_of::<u32>() * (LANES + 2) * terms * (terms + 3) / 2;
        RegressionBytes { single: plan, state: kept_bytes + GROUP_STATE + TILE_STATE * tiles }
    }

    /// Charges an expression as it was `lag` rows earlier.
    fn add_expression(&mut self, expr: &Expr, lag: usize) -> Key {
        self.add_single(EXPRESSION);
        let node = match expr {
            Expr::Apply(op, arguments) => {
                let operands = Vec::from_iter(arguments.iter().map(|argument| self.add_expression(argument, 0)));
                self.apply(*op, &operands)
            }
            leaf => self.add_leaf(leaf),
        };
        if lag > 0 {
            self.apply(Function::Lag.over(lag), &[node]);
        }
        node
    }

    fn add_leaf(&mut self, leaf: &Expr) -> Key {
        self.add_node(key(leaf));
        key(leaf)
    }

    /// Returns whether the node is new.
    fn add_node(&mut self, node: Key) -> bool {
        let is_new = !self.base.nodes.contains(&node) && self.added.nodes.insert(node);
        if is_new {
            self.add_per_asset(ASSET_NODE, 0);
            self.add_single(NODE);
            self.add_state(NODE_STATE);
        }
        is_new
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

/// Charges the nodes that a graph would make, by what their functions say of themselves.
impl Builder for Meter<'_> {
    fn apply(&mut self, op: Op, operands: &[Key]) -> Key {
        if let Kernel::Composite(build) = op.kernel() {
            return build(self, op, operands);
        }
        for (&operand, rows) in operands.iter().zip(op.reach().into_iter().cycle()) {
            self.add_reach(operand, rows);
        }
        let node = key((op, operands));
        if self.add_node(node) {
            let bytes = op.state_bytes(self.rows);
            self.add_state(bytes.of_one_series);
            self.add_per_asset(op.spreading_nodes(operands.len()) * ASSET_NODE, bytes.per_asset);
        }
        node
    }

    fn number(&mut self, value: f64) -> Key {
        self.add_leaf(&Expr::number(value))
    }
}
