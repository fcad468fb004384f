//! The columns and features that globs choose.

use crate::base::error::{Result, refuse};
use crate::base::glob;
use crate::base::names::{Names, excerpt, suggest};
use crate::expr::{PanelName, Scope};

impl Scope<'_> {
    /// The [names](Self::names) that match `of` and not `except`, in the order declared.
    ///
    /// A pattern that matches nothing as it stands is tried again without regard to case, and then on the parts of
    /// names such as `return[momentum]`, which a file has as a column and a key. Only `except` takes a key.
    pub fn matching(&self, of: &[String], except: &[String]) -> Names {
        let excluded: std::collections::HashSet<_> =
            except.iter().flat_map(|pattern| self.excepted_by(pattern)).collect();
        of.iter()
            .flat_map(|pattern| self.selected_by(pattern))
            .filter(|name| !excluded.contains(name))
            .cloned()
            .collect()
    }

    pub fn selected_by(&self, pattern: &str) -> Vec<&String> {
        if let Some(name) = self.features.names().get(pattern).or_else(|| self.columns?.get(pattern)) {
            return vec![name];
        }
        let whole = glob::select(pattern, self.names());
        if whole.is_empty() { self.selected_by_part(pattern, |name| name.field) } else { whole }
    }

    pub fn excepted_by(&self, pattern: &str) -> Vec<&String> {
        let selected = self.selected_by(pattern);
        if selected.is_empty() { self.selected_by_part(pattern, |name| name.asset) } else { selected }
    }

    fn selected_by_part(&self, pattern: &str, part: fn(PanelName<'_>) -> &str) -> Vec<&String> {
        let parts =
            Names::from_iter(self.names().filter_map(|name| PanelName::parse(name)).map(|name| part(name).into()));
        let chosen = Names::from_iter(glob::select(pattern, parts.iter()).into_iter().cloned());
        self.names().filter(|name| PanelName::parse(name).is_some_and(|name| chosen.contains(part(name)))).collect()
    }

    /// Like [`Self::matching`], but every entry must count: one that is no glob may be an expression.
    pub fn candidates(&self, of: &[String], except: &[String]) -> Result<Names> {
        let mut names = Names::new();
        for pattern in of {
            let pattern_alone = std::slice::from_ref(pattern);
            if !self.matching(pattern_alone, &[]).is_empty() {
                names.extend(self.matching(pattern_alone, except));
            } else if !pattern.contains(['*', '?']) || pattern.contains('(') {
                self.bind(pattern)?;
                names.extend((!except.contains(pattern)).then(|| pattern.clone()));
            } else if self.columns.is_some() {
                let hint = suggest(pattern, self.names());
                refuse!("`{}` matches no numeric column or feature; {hint}", excerpt(pattern));
            }
        }
        Ok(names)
    }
}
