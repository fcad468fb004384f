//! Patterns over names, in which `*` stands for any text and `?` for any one character.

use wildmatch::WildMatch;

/// Whether a pattern tells capitals from small letters.
#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    /// For ids, which are exact.
    Exact,
    /// For the names in files, which vendors spell as they please.
    Ignored,
}

pub struct Glob {
    matcher: WildMatch,
    case: Case,
}

impl Glob {
    pub fn new(pattern: &str, case: Case) -> Self {
        let matcher = match case {
            Case::Exact => WildMatch::new(pattern),
            Case::Ignored => WildMatch::new(&pattern.to_lowercase()),
        };
        Self { matcher, case }
    }

    pub fn matches(&self, name: &str) -> bool {
        match self.case {
            Case::Exact => self.matcher.matches(name),
            Case::Ignored => self.matcher.matches(&name.to_lowercase()),
        }
    }
}

/// Whether any of the `patterns` matches `name`, in whichever letter case.
pub fn matches_any(patterns: &[String], name: &str) -> bool {
    patterns.iter().any(|pattern| pattern == name || Glob::new(pattern, Case::Ignored).matches(name))
}

/// The `names` that a pattern matches as it is spelt. If there are none, those that it matches in another case.
pub fn select<'a>(pattern: &str, names: impl Iterator<Item = &'a String> + Clone) -> Vec<&'a String> {
    let matching = |case| {
        let glob = Glob::new(pattern, case);
        Vec::from_iter(names.clone().filter(|name| glob.matches(name)))
    };
    Some(matching(Case::Exact)).filter(|exact| !exact.is_empty()).unwrap_or_else(|| matching(Case::Ignored))
}
