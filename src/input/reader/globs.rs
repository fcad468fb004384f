//! Notes on globs that match less than their author meant.

use std::collections::HashSet;

use indexmap::IndexSet;

use super::Reader;
use super::notes::Notes;
use crate::base::glob::{Case, Glob, matches_any, select};
use crate::base::names::{Names, excerpt, listed, suggest};
use crate::expr::{Features, PanelName, Scope};
use crate::input::table::Table;
use crate::spec::ModelSpec;

impl Reader {
    /// A note for each glob of the settings that matches no column of a `table`.
    pub(in crate::input) fn notes_on_settings(&self, table: &Table) -> Vec<String> {
        let names = || table.columns.iter().chain(&table.implied).map(|column| &column.name);
        let lists = [("ignore", &self.settings.ignore), ("percent", &self.settings.percent)];
        let globs = lists.into_iter().flat_map(|(key, globs)| globs.iter().map(move |glob| (key, glob)));
        let idle = globs.filter(|(_, glob)| !names().any(|name| matches_any(std::slice::from_ref(glob), name)));
        idle.map(|(key, glob)| format!("input.{key}: `{}` matches no column.", excerpt(glob))).collect()
    }

    /// Notes on the globs of the declarations and of `assets`, if some of the `sent` columns are new.
    pub(in crate::input) fn notes_on_globs(&self, sent: &Names, notes: &Notes) -> Vec<String> {
        let is_new = |name: &String| !self.known.contains(name);
        if !sent.iter().any(is_new) {
            return Vec::new();
        }
        let mut remarks = notes_on_case(self.all_declarations(), self.known.union(sent), is_new);
        if self.known.is_empty() {
            let left_out = notes.skipped.iter().map(|skipped| &skipped.name);
            let others = left_out.chain(&notes.time_column).chain(&self.settings.key).chain(self.spec.features.keys());
            let names = Names::from_iter(sent.iter().chain(others).cloned());
            remarks.extend(self.notes_on_idle(self.all_declarations(), &names));
            remarks.extend(self.notes_on_assets(sent));
        }
        remarks
    }

    /// The same notes for `declarations` that are sent after the columns.
    pub fn notes_on_declarations(&self, declarations: &[ModelSpec]) -> Vec<String> {
        let mut remarks = notes_on_case(declarations.iter(), self.known.iter(), |_| true);
        if !self.known.is_empty() && declarations.iter().any(|model| model.globs().is_some()) {
            let names = Names::from_iter(self.known.iter().chain(self.spec.features.keys()).cloned());
            remarks.extend(self.notes_on_idle(declarations.iter(), &names));
        }
        remarks
    }

    /// An idle glob among the candidates of `subsets` is refused later, and needs no note.
    fn notes_on_idle<'a>(&self, declarations: impl Iterator<Item = &'a ModelSpec>, names: &Names) -> IndexSet<String> {
        let features = Features::default();
        let scope = Scope::new(&features, Some(names), self.limits.sizes());
        let note = |key: &str, glob: &String| {
            format!("{key}: `{}` matches no column; {}", excerpt(glob), suggest(glob, names))
        };
        let mut notes = IndexSet::new();
        for model in declarations {
            let Some([of, except]) = model.globs() else { continue };
            let idle = of.iter().filter(|glob| model.columns.is_some() && scope.selected_by(glob).is_empty());
            notes.extend(idle.map(|glob| note("columns.of", glob)));
            let idle = except.iter().filter(|glob| !of.contains(glob) && scope.excepted_by(glob).is_empty());
            notes.extend(idle.map(|glob| note("except (--except)", glob)));
        }
        notes
    }

    fn notes_on_assets(&self, sent: &Names) -> Vec<String> {
        let keys = || sent.iter().filter_map(|name| PanelName::parse(name)).map(|name| name.asset);
        let is_idle = |pattern: &&String| {
            let glob = Glob::new(pattern.strip_prefix('!').unwrap_or(pattern), Case::Ignored);
            !keys().any(|key| glob.matches(key))
        };
        let idle = self.spec.definition.assets.iter().filter(is_idle);
        idle.map(|pattern| format!("assets: `{}` matches no key.", excerpt(pattern))).collect()
    }
}

/// A note for each glob that leaves out a new column for its letter case alone.
fn notes_on_case<'a>(
    declarations: impl Iterator<Item = &'a ModelSpec>,
    columns: impl Iterator<Item = &'a String> + Clone,
    is_news: impl Fn(&String) -> bool,
) -> Vec<String> {
    let mut notes = IndexSet::new();
    for [of, except] in declarations.filter_map(ModelSpec::globs) {
        let taken = HashSet::<_>::from_iter(of.iter().flat_map(|pattern| select(pattern, columns.clone())));
        let others = Vec::from_iter(columns.clone().filter(|name| !taken.contains(name) && is_news(name)));
        for pattern in of {
            let glob = Glob::new(pattern, Case::Ignored);
            let left_out =
                Vec::from_iter(others.iter().filter(|name| glob.matches(name) && !matches_any(except, name)));
            if !left_out.is_empty() {
                notes.insert(format!(
                    "`{}` leaves out {}, since it matches other names in its own letter case. Add a glob for each spelling that should count.",
                    excerpt(pattern),
                    listed(left_out)
                ));
            }
        }
    }
    notes.into_iter().collect()
}
