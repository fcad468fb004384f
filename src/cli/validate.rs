//! `validate`: every problem of a config at once, without touching any state.

use std::sync::Arc;

use super::args::Validate;
use super::check::{read_all, read_data};
use super::{files, terminal};
use crate::audit;
use crate::base::error::{Error, Result};
use crate::search::Search;
use crate::spec::{Config, SearchSpec};

pub fn run(args: &Validate) -> Result<()> {
    let paths: Vec<_> = args.config.iter().chain(&args.data).cloned().collect();
    let (config, mut problems) = Config::inspect(&files::read_text(&paths[0])?);
    let (data, mut unreadable) = (read_all(&paths[1..])?, Vec::new());
    for spec in &config.searches {
        let mut parsed = Vec::new();
        read_data(spec, data.clone())
            .into_iter()
            .for_each(|file| file.map_or_else(|problem| unreadable.push(problem), |file| parsed.push(file)));
        let first = parsed.first().map(|(_, first)| first);
        let (found, required) = Search::inspect(spec, first.map(|first| &first.frame));
        if found.is_empty() {
            // Without models the rows cost next to nothing, and still meet every check on rows.
            let mut search = Search::blank(Arc::new(SearchSpec { models: Vec::new(), ..spec.clone() }));
            search.expected_columns = first.map(|first| first.frame.names.clone());
            problems.extend(search.configure(&|_| ()).err());
            for (name, file) in &parsed {
                let outcome =
                    search.admit_observations(file.frame.clone()).and_then(|admitted| search.apply(admitted, &|_| ()));
                unreadable.extend(outcome.err().map(|problem| file.notes.explain(problem).at(name)));
                search.catalog.required.extend(required.iter().cloned());
            }
            problems.extend(audit::problems(&search.snapshot()).into_iter().map(|problem| problem.at(spec.place())));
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
