//! Reads the summary off some scored models.

use indexmap::IndexMap;

use super::{CORRECTION, FORMAT, Leader, Summary, Tests, VERSION};
use crate::bootstrap::Overview;
use crate::bootstrap::testing::{critical_value, pvalue};
use crate::engine::Engine;
use crate::forecast::ModelScorer;
use crate::results::census::Census;
use crate::results::earnings::Earnings;
use crate::results::edges::Edges;
use crate::results::{Part, SpaLeader};
use crate::spec::Score;

impl Part<'_> {
    /// The summary of these models, as yet without findings.
    pub(in crate::results) fn summary(&self) -> Summary {
        let definition = &self.facts.spec.definition;
        let engine = self.engine;
        let scorers = || engine.into_iter().flat_map(|engine| &engine.partitions).map(|partition| &partition.scorer);
        let overview = engine.map(Engine::overview).unwrap_or_default();
        let offered = || format!("{:016x}", self.facts.offered);
        Summary {
            format: FORMAT.into(),
            version: VERSION,
            search: self.facts.spec.name.clone(),
            fingerprint: self.fingerprint(),
            shard: definition.shard.map(|shard| (shard, offered())),
            parts: 1,
            rows: self.facts.history.len(),
            scored: self.scored(),
            rows_needed: definition.bootstrap.rows_needed(),
            last_time: self.facts.axis.zip(self.facts.history.last_time()).map(|(axis, time)| axis.format(time)),
            models: self.tried(),
            untested: self.listed.len() - self.trials.len(),
            holdout: definition.holdout.clone(),
            missing: (self.trials.len() as u64 * self.scored() as u64).saturating_sub(overview.own_rows),
            stopped: overview.stopped,
            uncharged: scorers().map(ModelScorer::uncharged).sum(),
            level: self.facts.spec.level,
            comparison: Some(definition.comparison()),
            benchmark_score: engine.and_then(|engine| engine.resampler.benchmark_score(None)),
            best: engine.and_then(|engine| self.leader(engine)),
            tests: self.testable().map(|engine| self.tests(engine)),
            is_diagnosed: true,
            findings: Vec::new(),
            accepted_doubts: self.facts.spec.accepted_doubts.kinds(),
            corrections: self.facts.corrections,
            edges: self.testable().map(|engine| Edges::of(self, engine)).unwrap_or_default(),
            census: self.trials.is_empty().then(Census::default),
            axis: self.facts.axis,
            span: engine.and_then(|engine| engine.span),
            periods_per_year: self.periods_per_year(),
        }
    }

    fn fingerprint(&self) -> IndexMap<String, String> {
        let definition = &self.facts.spec.definition;
        let bootstrap = definition.bootstrap;
        let digests = self.engine.map(|engine| engine.digests).unwrap_or_default();
        let entries = [
            ("score", definition.score.to_string()),
            ("cost", definition.cost.to_string()),
            ("horizon", definition.horizon.to_string()),
            ("bootstrap scheme", bootstrap.scheme.to_string()),
            ("bootstrap replicates", bootstrap.replicates.to_string()),
            ("bootstrap block", bootstrap.block.to_string()),
            ("bootstrap seed", bootstrap.seed.to_string()),
            (CORRECTION, bootstrap.correction.to_string()),
            ("number of scored rows", self.scored().to_string()),
            ("times of the scored rows", format!("{:016x}", digests.times)),
            ("target of the scored rows", format!("{:016x}", digests.targets)),
            ("benchmark", format!("{:016x}", digests.benchmark_scores)),
        ];
        let cash = definition.risk_free.clone().filter(|_| definition.has_cash()).map(|rate| ("risk_free", rate));
        let factors = (!definition.factors.is_empty()).then(|| ("factors", format!("{:016x}", digests.factors)));
        entries.into_iter().chain(cash).chain(factors).map(|(name, value)| (name.into(), value)).collect()
    }

    fn leader(&self, engine: &Engine) -> Option<Leader> {
        let number = self.leaders(1).pop()?;
        let model = engine.model(number);
        let advantage = model.estimate().advantage;
        let score = self.facts.spec.definition.score;
        let mut buffer = Vec::new();
        let replicates = self.testable().map(|_| model.deviations(&mut buffer));
        Some(Leader {
            id: self.id(number).to_string(),
            advantage: advantage.is_finite().then_some(advantage),
            naive_pvalue: replicates.map(|replicates| pvalue(advantage, replicates)),
            naive_critical_value: replicates.and_then(|replicates| critical_value(replicates, self.facts.spec.level)),
            skewness: model.skewness(),
            late: self.if_late(engine, number),
            earnings: Earnings::of(model),
            is_in_amounts: score.is_of_returns() && score != Score::LogReturn && model.row_size() >= 1.0,
        })
    }

    fn tests(&self, engine: &Engine) -> Tests {
        let leader = self.spa_leader(engine);
        let describe =
            |model| Some(SpaLeader { id: self.id(model).to_string(), record: engine.model(model).record()? });
        let Overview { best_t, with_rare_losses, with_few_rows, .. } = engine.overview();
        let readiness = engine.partitions.iter().filter_map(|partition| partition.statistics.anytime.readiness()).max();
        Tests {
            t: best_t.corrected().min(f64::MAX),
            leader: leader.and_then(describe),
            late: leader.and_then(|model| self.if_late(engine, model)),
            withheld: with_rare_losses,
            with_few_rows,
            replicates: engine.maxima.of_tests(engine.resampler.rows()),
            anytime: engine.evidence.pvalue(),
            readiness: readiness.unwrap_or_default(),
        }
    }
}
