//! Which source files import which, read from the code's text.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// A module's path from the crate's root, such as `["input", "formats", "csv"]`.
pub type ModulePath = Vec<String>;

/// One name that a file takes from elsewhere.
struct Import {
    /// As it is written, such as `["super", "Search"]`.
    path: Vec<String>,
    is_reexport: bool,
}

pub struct Module {
    /// Without comments and unit tests.
    pub code: String,
    imports: Vec<Import>,
}

pub struct Modules(pub BTreeMap<ModulePath, Module>);

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The paths of a `use` tree such as `a::{b, c::{d, e}}`.
fn paths_of(tree: &str) -> Vec<Vec<String>> {
    let segments = |text: &str| {
        let names = text.split("::").filter_map(|segment| segment.split_whitespace().next());
        Vec::from_iter(names.filter(|name| *name != "self").map(String::from))
    };
    let Some((prefix, group)) = tree.split_once('{') else { return vec![segments(tree)] };
    let mut depth = 0;
    let is_separator = |character: char| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        character == ',' && depth == 0
    };
    let branches = group.trim_end().strip_suffix('}').expect(tree).split(is_separator);
    let paths = branches.filter(|branch| !branch.trim().is_empty()).flat_map(paths_of);
    paths.map(|path| [segments(prefix), path].concat()).collect()
}

impl Module {
    pub fn parse(source: &str) -> Self {
        let lines =
            source.lines().take_while(|line| !line.starts_with("#[cfg(test)") && !line.starts_with("#[cfg(all(test"));
        let mut lines = lines.map(|line| line.split("//").next().unwrap());
        let mut module = Self { code: String::new(), imports: Vec::new() };
        while let Some(line) = lines.next() {
            let is_reexport = line.starts_with("pub");
            let statement = if is_reexport { line.split_once(' ').map_or("", |(_, rest)| rest) } else { line.trim() };
            let is_path = |tree: &&str| tree.split(' ').next().is_some_and(|start| start.contains("::"));
            let Some(mut tree) = statement.strip_prefix("use ").filter(is_path).map(String::from) else {
                module.code += &format!("{line}\n");
                continue;
            };
            while !tree.trim_end().ends_with(';') {
                tree += lines.next().unwrap();
            }
            let paths = paths_of(tree.trim_end().trim_end_matches(';'));
            module.imports.extend(paths.into_iter().map(|path| Import { path, is_reexport }));
        }
        let written_out = module.code.split(|character| !is_in_name(character) && character != ':');
        let paths = written_out.filter(|word| word.contains("::")).flat_map(paths_of);
        module.imports.extend(Vec::from_iter(paths.map(|path| Import { path, is_reexport: false })));
        module
    }

    /// What its own code uses. A name that it only passes on does not count.
    fn used(&self) -> impl Iterator<Item = &Import> {
        let words = BTreeSet::from_iter(self.code.split(|character| !is_in_name(character)));
        let is_module = |name: &String| self.code.contains(&format!("mod {name};"));
        let is_named = move |name: &String| words.contains(name.as_str()) && !is_module(name);
        self.imports.iter().filter(move |import| !import.is_reexport || import.path.last().is_some_and(&is_named))
    }
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

impl Modules {
    /// Those in the folders of `src`. The crate's root is left out, so a name that it exports leads nowhere.
    pub fn read(src: &Path) -> Self {
        let module = |file: PathBuf| {
            let relative = file.strip_prefix(src).unwrap().with_extension("");
            let names = relative.iter().map(|name| name.to_string_lossy().into_owned()).filter(|name| name != "mod");
            (Vec::from_iter(names), Module::parse(&std::fs::read_to_string(&file).unwrap()))
        };
        Self(sources(src).into_iter().filter(|file| file.parent() != Some(src)).map(module).collect())
    }

    /// The module that defines what `path` names within the module `from`. It is empty for the crate's root, and
    /// `None` for a name of another crate or of `from` itself.
    fn resolve(&self, from: &ModulePath, path: &[String]) -> Option<ModulePath> {
        let mut module = from.clone();
        for (position, name) in path.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => module.clear(),
                "super" => _ = module.pop(),
                _ if self.0.contains_key(&child) => module = child,
                _ if position == 0 => return None,
                _ => {
                    let mut imports = self.0.get(&module).into_iter().flat_map(|module| &module.imports);
                    let source = imports.find(|import| import.is_reexport && import.path.last() == Some(name));
                    return source.and_then(|import| self.resolve(&module, &import.path)).or(Some(module));
                }
            }
        }
        Some(module)
    }

    /// The other modules whose names the module at `path` uses, each with one such name.
    pub fn imported_by(&self, path: &ModulePath) -> BTreeMap<ModulePath, String> {
        let source = |import: &Import| Some((self.resolve(path, &import.path)?, import.path.join("::")));
        self.0[path].used().filter_map(source).filter(|(source, _)| source != path).collect()
    }
}

/// A circle among the `edges`, if there is one.
pub fn circle(mut edges: BTreeMap<ModulePath, BTreeSet<ModulePath>>) -> Option<Vec<ModulePath>> {
    // Whatever is left once all dead ends are gone leads into a circle.
    loop {
        let left = BTreeSet::from_iter(edges.keys().cloned());
        edges.values_mut().for_each(|targets| targets.retain(|target| left.contains(target)));
        edges.retain(|_, targets| !targets.is_empty());
        if edges.len() == left.len() {
            break;
        }
    }
    let mut walk = vec![edges.keys().next()?.clone()];
    loop {
        let next = edges[walk.last()?].first()?;
        match walk.iter().position(|visited| visited == next) {
            Some(start) => return Some(walk.split_off(start)),
            None => walk.push(next.clone()),
        }
    }
}
