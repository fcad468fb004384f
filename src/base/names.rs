//! Matching, suggesting and quoting the names that users type.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::numbers::grouped;

pub type Names = IndexSet<String>;

fn caseless(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase)
}

/// The entry spelled `name`, or else the only one that differs from it by letter case.
pub fn find<'a>(name: &str, known: impl IntoIterator<Item = &'a String>) -> Option<&'a String> {
    let is_alike = |entry: &&String| caseless(entry).eq(caseless(name));
    let alike: Vec<_> = known.into_iter().filter(is_alike).collect();
    match alike[..] {
        [only] => Some(only),
        _ => alike.into_iter().find(|entry| *entry == name),
    }
}

/// Known names, for [finding](find) many others among them without comparing every pair.
pub struct Spellings(HashMap<String, Vec<String>>);

impl Spellings {
    pub fn of<'a>(known: impl IntoIterator<Item = &'a String>) -> Self {
        let mut alike = HashMap::<_, Vec<_>>::new();
        for name in known {
            alike.entry(caseless(name).collect()).or_default().push(name.clone());
        }
        Self(alike)
    }

    pub fn find(&self, name: &str) -> Option<&String> {
        find(name, self.0.get(&String::from_iter(caseless(name)))?)
    }
}

/// "did you mean `x`?" when a known name is close, and otherwise the first few known names.
pub fn suggest<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 12;
    let known: Vec<S> = known.into_iter().collect();
    let lower = excerpt(name).to_lowercase();
    let nearest = known
        .iter()
        .map(|entry| (strsim::jaro_winkler(&lower, &excerpt(entry.as_ref()).to_lowercase()), entry))
        .reduce(|best, next| if next.0 > best.0 { next } else { best });
    match nearest {
        None => "there are none".into(),
        Some((likeness, entry)) if likeness > 0.78 => format!("did you mean `{}`?", shorten(entry.as_ref(), 200)),
        Some(_) => {
            let shown: Vec<_> = known.iter().take(SHOWN).map(|n| format!("`{}`", excerpt(n.as_ref()))).collect();
            let more = if known.len() > SHOWN { ", …" } else { "" };
            format!("the choices are {}{more}", shown.join(", "))
        }
    }
}

/// The items of a list, cut at the commas that are not within brackets or backticks.
pub fn split_list(list: &str) -> Vec<&str> {
    let mut depth = 0;
    let mut is_quoted = false;
    let ends_item = move |c: char| {
        is_quoted ^= c == '`';
        depth += i32::from(!is_quoted) * (i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']')));
        c == ',' && depth == 0 && !is_quoted
    };
    list.split(ends_item).map(str::trim).filter(|item| !item.is_empty()).collect()
}

/// A user's text, cut to a length that suits a one-line message.
pub fn excerpt(text: &str) -> String {
    shorten(text, 80)
}

/// At most `length` characters of `text`, on one line.
pub fn shorten(text: &str, length: usize) -> String {
    let mut characters = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let mut short: String = characters.by_ref().take(length).collect();
    if characters.next().is_some() {
        short.push('…');
    }
    short
}

/// The first few of `names`, quoted, and how many more there are.
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 3;
    let mut names = names.into_iter();
    let shown = Vec::from_iter(names.by_ref().take(SHOWN).map(|name| format!("`{}`", excerpt(name.as_ref()))));
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {} more", shown.join(", "), grouped(more)),
    }
}

/// Quotes `text` as a shell needs it.
pub fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "_-./,=:@+".contains(c)) && !text.is_empty();
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_finds_what_a_scan_does() {
        let known = ["Close", "open", "OPEN", "Größe"].map(String::from);
        let spellings = Spellings::of(&known);
        for (name, expected) in [("close", Some(0)), ("OPEN", Some(2)), ("Open", None), ("GRÖßE", Some(3)), ("x", None)]
        {
            assert_eq!([spellings.find(name), find(name, &known)], [expected.map(|index| &known[index]); 2]);
        }
    }
}
