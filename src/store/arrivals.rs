//! What a search remembers of the files from its inbox, so that each arrival of a file is read once.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::history::EntryNumber;

/// The SHA-256 of a file from the inbox, and of its tray's name.
pub type ContentHash = [u8; 32];

/// A file from the inbox, as the journal has it.
#[derive(Clone, Copy)]
pub struct InboxFile {
    pub content: ContentHash,
    /// Journals before version 4 have only the content.
    pub arrival: Option<Arrival>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Arrival {
    /// A hash of the file's path in the inbox.
    pub path: u64,
    /// When the file was last written, in nanoseconds since 1970.
    pub modified: Option<i128>,
    /// Whether the file was passed over, as a repeat of an earlier one.
    pub is_repeat: bool,
}

/// The last file that came under one path.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct LastFile {
    content: ContentHash,
    modified: Option<i128>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Arrivals {
    /// The last entry that read each content.
    entries: BTreeMap<ContentHash, EntryNumber>,
    by_path: BTreeMap<u64, LastFile>,
    /// The contents that an earlier release read, under paths that it did not record.
    pathless: BTreeSet<ContentHash>,
}

/// How a file came to be looked at.
#[derive(Clone, Copy)]
pub struct Occasion {
    /// Whether it lay in the inbox when the search started. Its time may then be that of a restored backup.
    pub was_there_at_start: bool,
    /// Whether its values replace the stored ones, so that the same file may have something new to say.
    pub revises: bool,
}

/// What a file is to the search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Novelty {
    New,
    /// This very arrival has been dealt with.
    Known,
    /// It has come again, and says nothing that this entry has not.
    RepeatOf(EntryNumber),
}

impl Arrivals {
    pub fn note(&mut self, InboxFile { content, arrival }: InboxFile, entry: EntryNumber) {
        match arrival {
            Some(Arrival { path, modified, .. }) => _ = self.by_path.insert(path, LastFile { content, modified }),
            None => _ = self.pathless.insert(content),
        }
        if !arrival.is_some_and(|arrival| arrival.is_repeat) {
            self.entries.insert(content, entry);
        }
    }

    /// `undone` has each entry that was undone, with the entry that undid it.
    pub fn novelty(
        &self,
        content: ContentHash,
        arrival: Arrival,
        occasion: Occasion,
        undone: &BTreeMap<EntryNumber, EntryNumber>,
    ) -> Novelty {
        let Some(&entry) = self.entries.get(&content) else { return Novelty::New };
        let last_here = self.by_path.get(&arrival.path);
        let same_here = last_here.filter(|last| last.content == content);
        let is_repeat = match same_here {
            Some(last) if occasion.was_there_at_start && last.modified == arrival.modified => return Novelty::Known,
            Some(_) if occasion.was_there_at_start => !undone.contains_key(&entry),
            None if occasion.was_there_at_start && last_here.is_none() && self.pathless.contains(&content) => {
                return Novelty::Known;
            }
            // Any undo may have taken rows that this file also had, and that its own entry therefore lacks.
            _ => !occasion.revises && undone.values().all(|&undo| undo < entry),
        };
        if is_repeat { Novelty::RepeatOf(entry) } else { Novelty::New }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONTENT: ContentHash = [1; 32];

    fn arrival(path: u64, modified: i128) -> Arrival {
        Arrival { path, modified: Some(modified), is_repeat: false }
    }

    #[test]
    fn a_start_reads_no_file_again_unless_it_was_dropped_again_after_an_undo() {
        let at_start = Occasion { was_there_at_start: true, revises: true };
        let [nothing, undone] = [BTreeMap::new(), BTreeMap::from([(3, 4)])];
        let mut arrivals = Arrivals::default();
        arrivals.note(InboxFile { content: CONTENT, arrival: Some(arrival(7, 100)) }, 3);
        assert_eq!(arrivals.novelty(CONTENT, arrival(7, 100), at_start, &undone), Novelty::Known);
        assert_eq!(arrivals.novelty(CONTENT, arrival(7, 200), at_start, &nothing), Novelty::RepeatOf(3));
        assert_eq!(arrivals.novelty(CONTENT, arrival(7, 200), at_start, &undone), Novelty::New);
        assert_eq!(arrivals.novelty(CONTENT, arrival(8, 200), at_start, &nothing), Novelty::New);

        let mut upgraded = Arrivals::default();
        upgraded.note(InboxFile { content: CONTENT, arrival: None }, 3);
        assert_eq!(upgraded.novelty(CONTENT, arrival(7, 100), at_start, &undone), Novelty::Known);
        let later = Occasion { was_there_at_start: false, revises: false };
        assert_eq!(upgraded.novelty(CONTENT, arrival(7, 200), later, &undone), Novelty::New);
    }
}
