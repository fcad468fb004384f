//! `demo`: the daemon on a simulated market, searched by rules that are all worthless but one, whose edge ends.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::args::Demo;
use super::terminal;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::random::Random;
use crate::base::time::SECOND;
use crate::bootstrap::EdgeStatus;
use crate::daemon::{DaemonSettings, Input, Request, SearchHandle};
use crate::server::{self, ServerSettings};
use crate::spec::{Config, ModelSpec};
use crate::store::Origin;

const CONFIG: &str = r#"
[[search]]
name = "demo"
target = "return(price)"
score = "mean_return"
cost = 0.0001
# Each row stands for a trading day.
periods_per_year = 252
benchmark = { position = "0" }
models = [{ id = "momentum", position = "sign(return(price, n))", grid = { n = [1, 2, 3, 5, 8, 13, 21, 34] } }]

[search.audit.refit]
replicates = 199
every = 500

[search.audit.overfitting]
every = 500
"#;

const EDGE: &str = "real_edge";
const MILLISECOND: i64 = SECOND / 1000;
const ROWS_PER_STEP: usize = 10;
/// The step at which the model with a real edge joins.
const EDGE_STEP: usize = 150;
/// The last step that adds models.
const LAST_MODEL_STEP: usize = 300;
/// The step from which the order flow no longer moves the price.
const FADE_STEP: usize = 450;
/// Without a state folder the history stays in memory, so the market closes in the end.
const STEPS: usize = 100_000;

/// Prices with clustered volatility. Only `order_flow` says anything about the next return.
struct Market {
    random: Random,
    time: i64,
    price: f64,
    variance: f64,
    order_flow: f64,
    /// Its correlation with the next return.
    impact: f64,
}

impl Market {
    fn rows(&mut self, count: usize) -> Result<Frame> {
        let now = jiff::Timestamp::now().as_millisecond() * MILLISECOND;
        let mut times = Vec::new();
        let mut prices = Vec::new();
        let mut flows = Vec::new();
        for row in 0..count {
            let [shock, flow] = self.random.normals();
            let change = self.variance.sqrt() * (self.impact * self.order_flow + 0.98 * shock);
            self.price *= 1.0 + change;
            self.order_flow = flow;
            self.variance = 2e-6 + 0.08 * change * change + 0.9 * self.variance;
            self.time = (self.time + MILLISECOND).max(now - (count - row) as i64 * 20 * MILLISECOND);
            times.push(self.time);
            prices.push(self.price);
            flows.push(flow);
        }
        Frame::with_timestamps(times, [("price", prices), ("order_flow", flows)])
    }
}

/// The models that join at a step.
fn arrivals(step: usize) -> Option<Value> {
    let slow = 10 + step / 2;
    match step {
        EDGE_STEP => Some(json!({ "id": EDGE, "position": "sign(order_flow)" })),
        _ if !step.is_multiple_of(10) || step > LAST_MODEL_STEP => None,
        _ => Some(json!({
            "id": "crossover",
            "position": "side * sign(mean(price, fast) - mean(price, slow))",
            "grid": { "side": [1, -1], "fast": [1, 2, 4, 8], "slow": [slow, slow + 2] },
        })),
    }
}

fn feed(handle: &SearchHandle, interval: Duration) -> Result<()> {
    let mut market =
        Market { random: Random::new(1, 0), time: 0, price: 100.0, variance: 1e-4, order_flow: 0.0, impact: 0.2 };
    let mut status = None;
    for step in 0..STEPS {
        if step == FADE_STEP {
            market.impact = 0.0;
            terminal::print("The market has changed, and the edge is gone. The daemon has not been told.")?;
        }
        let mut inputs = vec![Input::Observations(market.rows(if step == 0 { 100 } else { ROWS_PER_STEP })?.into())];
        inputs.extend(arrivals(step).map(ModelSpec::from_value).transpose()?.map(|model| Input::Models(vec![model])));
        if inputs.into_iter().any(|input| {
            handle.submit_blocking(Request::new(input, Origin::new("demo", None), handle.budget.claim())).is_err()
        }) {
            break;
        }
        if step == EDGE_STEP {
            terminal::print(
                "`real_edge` has joined. The Reality Check sees it at once, from its history; the anytime\np-value waits for rows that came after it was chosen.",
            )?;
        }
        let now = handle.published().report.edges.iter().find(|edge| edge.id == EDGE).map(|edge| edge.status);
        match now.filter(|_| now != status) {
            Some(EdgeStatus::Holding) => terminal::print(format_args!("`{EDGE}` is named as an edge that holds."))?,
            Some(EdgeStatus::Faded) => terminal::print(format_args!("`{EDGE}` is seen to have faded."))?,
            Some(EdgeStatus::Stopped) | None => {}
        }
        status = now;
        std::thread::sleep(interval);
    }
    Ok(())
}

pub fn run(args: Demo) -> Result<()> {
    let access = args.exposure.access()?;
    let settings = ServerSettings {
        listen: args.listen,
        access,
        timeouts: args.exposure.timeouts(),
        daemon: DaemonSettings::default(),
        read_config: None,
    };
    server::run(&Config::from_toml(CONFIG)?, settings, |daemon, address| {
        let wait = (args.interval * EDGE_STEP as u32).as_secs();
        let lasts = (args.interval * (FADE_STEP - EDGE_STEP) as u32).as_secs();
        _ = terminal::print(format_args!(
            "A simulated market is running, and worthless trading rules are being tried on it.
One with a real edge joins in about {wait} seconds, and loses it {lasts} seconds later. Ctrl-C stops the demo.

  status page   http://{address}/
  metrics       http://{address}/metrics
  report        http://{address}/v1/searches/demo
"
        ));
        let handle = Arc::clone(&daemon.served().searches[0]);
        std::thread::spawn(move || feed(&handle, args.interval).map_err(|error| tracing::error!("{error}")));
    })
}
