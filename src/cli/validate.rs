//! `validate`: every problem of a config at once, without touching any state.

use std::sync::Arc;

use super::args::Validate;
use super::check::read_table;
use super::files::Named;
use super::{files, terminal};
use crate::audit;
use crate::base::error::{Error, Result};
use crate::base::names::Names;
use crate::input::{Joined, Parsed};
use crate::search::{Inspection, Search};
use crate::spec::{Config, SearchSpec};

/// Feeds the files to the search without its models: the rows then cost next to nothing, and still
/// meet every check on rows. `required` has the columns that the models need.
fn rehearse(spec: &SearchSpec, files: &[Named<Parsed>], required: &Names, refusals: &mut Vec<Error>) -> Result<Search> {
    let first = files.first().map(|(_, first)| &first.frame);
    if let Some(first) = first {
        spec.definition.span(first.axis)?;
    }
    let without_models = Arc::new(SearchSpec { models: Vec::new(), ..spec.clone() });
    let mut search = Search::expecting(without_models, first.map(|first| first.names.clone()));
    search.apply(search.admit_first_config()?, &|_| ())?;
    for (name, file) in files {
        let outcome = search
            .admit_observations(file.frame.clone(), spec.revisions)
            .and_then(|admitted| search.apply(admitted, &|_| ()));
        refusals.extend(outcome.err().map(|problem| file.notes.explain(problem).at(name)));
        search.require_columns(required);
    }
    Ok(search)
}

pub fn run(args: &Validate) -> Result<()> {
    let paths: Vec<_> = args.config.iter().chain(&args.data).cloned().collect();
    let (config, mut problems) = Config::inspect(&files::read_text(&paths[0])?);
    let data = files::each(&paths[1..], files::open_all)?;
    let mut unreadable = Vec::new();
    for spec in &config.searches {
        let mut parsed = Vec::new();
        // Each file or folder alone, as `push` would send it.
        for (name, sources) in data.clone() {
            match read_table(spec, Vec::new(), sources).and_then(Joined::without_revisions) {
                Ok(file) => parsed.extend((!file.frame.is_empty()).then_some((name, file))),
                Err(problem) => unreadable.push(problem),
            }
        }
        parsed.sort_by_key(|(_, file)| file.frame.times[0]);
        let first = parsed.first().map(|(_, first)| first);
        let Inspection { problems: found, models, required } = Inspection::of(spec, first.map(|first| &first.frame));
        match rehearse(spec, &parsed, &required, &mut unreadable) {
            Ok(search) => problems.extend(
                audit::problems(&search.snapshot(), models).into_iter().map(|problem| problem.at(spec.place())),
            ),
            // What keeps a search from starting is among the problems found, if there are any.
            Err(problem) => problems.extend(found.is_empty().then_some(problem)),
        }
        problems.extend(
            found
                .into_iter()
                .map(|problem| first.map_or(problem.clone(), |first| first.notes.explain(problem)).at(spec.place())),
        );
    }
    Error::all(problems.into_iter().map(|problem| problem.at(paths[0].display())).chain(unreadable).collect())?;
    let names: Vec<_> = config.searches.iter().map(SearchSpec::name).collect();
    terminal::print(format_args!("{} is valid: {}", paths[0].display(), names.join(", ")))
}
