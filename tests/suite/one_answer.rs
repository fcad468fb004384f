//! No page gives two answers to whether a model beats the benchmark.

use std::collections::{BTreeSet, HashMap};

use crate::support::*;

const SAYS_IT_BEATS: [&str; 7] = [
    "An edge that was found",
    "Superior to",
    "It passes",
    "A discovery",
    "is left of",
    "is real;",
    "by more than luck",
];
const SAYS_IT_MAY_NOT: [&str; 5] = ["luck could explain", "could be luck", "does not beat", "Ruined", "No verdict"];

/// What a page says in words, up to its tables.
fn sentences(view: &str) -> String {
    let paragraphs = view.split("<p class=\"").filter(|rest| rest.starts_with("verdict") || rest.starts_with("size"));
    paragraphs.map(|rest| rest.split("</p>").next().unwrap()).collect()
}

/// Holds every model's page in the report of `check` to itself and to the per-model table. Returns the phrases met.
fn phrases_of(folder: &Folder, arguments: &str) -> BTreeSet<&'static str> {
    let report = folder.run(&format!("check {arguments} --json --report page.html --report-models 300")).json();
    let page = folder.read("page.html");
    let table = page.split(r#"<script type="application/json">"#).nth(1).unwrap().split("</script>").next().unwrap();
    let table: Vec<Value> = serde_json::from_str(table).unwrap();
    let models = HashMap::<_, _>::from_iter(table.iter().map(|model| (model["id"].as_str().unwrap(), model)));
    let is_doubted = report["doubts"] != json!([]);
    let views = Vec::from_iter(page.split(r#" data-model=""#).skip(1));
    assert_eq!(views.len(), models.len());

    let mut met = BTreeSet::new();
    for view in views {
        let (model, said) = (models[view.split('"').next().unwrap()], sentences(view));
        let found =
            |phrases: &[&'static str]| Vec::from_iter(phrases.iter().copied().filter(|&phrase| said.contains(phrase)));
        let [yes, no] = [found(&SAYS_IT_BEATS), found(&SAYS_IT_MAY_NOT)];
        assert!(yes.is_empty() != no.is_empty(), "{arguments}: {said}");
        let is_found = !model["edge"].is_null()
            || number(&model["q_value"]) <= 0.05
            || report["superior"].as_array().unwrap().contains(&model["id"]);
        assert!(is_doubted || !is_found || no.is_empty(), "{arguments}: {said}");
        assert!(is_found || yes.is_empty() || said.contains("It passes"), "{arguments}: {said}");
        assert!(!said.contains("at least -") && !said.contains('`'), "{arguments}: {said}");
        met.extend(yes.into_iter().chain(no));
    }
    met
}

#[test]
fn no_models_page_of_a_seeded_search_disagrees_with_itself() {
    let folder = Folder::new();
    let mut met = BTreeSet::new();
    for seed in 0..12 {
        let mut rng = Rng::new(seed);
        let mut data = Data::draw(Process::Independent, &mut rng, 600, 20);
        for (_, returns) in &mut data.0 {
            let (edge, risk) = (0.3 * rng.uniform().powi(3) * (seed % 3) as f64 / 2.0, 0.002 + 0.03 * rng.uniform());
            returns.iter_mut().for_each(|value| *value = (*value + edge) * risk);
            returns[..rng.below(2) * rng.below(400)].fill(f64::NAN);
        }
        folder.write("data.csv", data.csv(0..600));
        let score = ["mean_return", "sharpe"][seed as usize % 2];
        met.extend(phrases_of(&folder, &format!("data.csv --kind returns --score {score} --replicates 199")));
    }
    for phrase in ["An edge that was found", "Superior to", "A discovery", "is left of", "could be luck"] {
        assert!(met.contains(phrase), "{phrase}");
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn no_models_page_of_the_zoo_or_the_funds_disagrees_with_itself() {
    let folder = Folder::new();
    for name in ["factor_zoo_monthly", "hedge_funds_monthly"] {
        folder.write("data.csv", std::fs::read(reference(&format!("data/{name}.csv"))).unwrap());
        for flags in ["--score sharpe", "--score mean_return", "--factors market_excess"] {
            let met = phrases_of(&folder, &format!("data.csv --kind returns --except rf,market* {flags}"));
            assert!(met.contains("is left of"), "{name} {flags}");
        }
    }
}

#[test]
fn under_a_doubt_nothing_is_left_and_the_figures_are_dimmed() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    assert_eq!(phrases_of(&folder, "prices.csv --kind returns"), BTreeSet::from(["No verdict"]));
    let page = folder.read("page.html");
    assert_eq!(page.matches("<section ").count(), page.matches(r#"class="doubted""#).count());
}

#[test]
fn where_the_tests_disagree_one_sentence_names_the_model_of_each() {
    let mut rng = Rng::new(1);
    let mut draw = |mean: f64, risk: f64| Vec::from_iter(centred(&rng.normals(250)).iter().map(|x| mean + risk * x));
    let data = Data::of([("wild", draw(0.001, 0.05)), ("steady", draw(0.0003, 0.001))]);
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..250));
    let checked = folder.run("check data.csv --kind returns --summary summary.json").ok();
    for text in [checked, folder.run("merge summary.json").ok()] {
        let sentence = text.lines().find(|line| line.contains("the tests disagree")).unwrap();
        assert!(sentence.contains("does not pass the model with the largest advantage (`wild`"), "{sentence}");
        assert!(sentence.contains("SPA passes the one with the highest t (`steady`"), "{sentence}");
        assert!(text.contains("mean return per row is 0.03%") && !text.contains("could be luck"), "{text}");
    }
}
