//! The commands that put right what a daemon has refused.

use crate::base::error::{Error, Remedy};
use crate::base::names::{listed, shell_word, shorten};

/// Ends a refusal of the search `name` with the commands that would let the input in.
pub fn advise(error: Error, name: &str) -> Error {
    error.advising(|remedy| {
        Some(match remedy {
            Remedy::Revise => format!(
                "If what you sent is right, send it again with `realitycheck push --revise --search {name}`, with ?revise=true, or through the inbox's `revisions` folder"
            ),
            Remedy::Fill => {
"If each file brings its own part of a row, set revisions = \"fill\" in the config, which changes no stored number".into()
}
Remedy::UndoLastRow { entry } => format!(
                "If the last stored row has the wrong time, take its entry back with `realitycheck undo {entry} --search {name}`"
            ),
            Remedy::UndoModels { entry } => format!(
                "If the model is at fault, take its entry back with `realitycheck undo {entry} --search {name}`; if it is the config's, then correct that too, and `realitycheck reload`"
            ),
            Remedy::Retire { column, models } => {
                let readers = if models.is_empty() { String::new() } else { format!(" ({})", listed(models)) };
                let command = format!("realitycheck retire --reading {} --search {name}", shell_word(&shorten(column, 200)));
                format!("If the column is gone for good, retire the models that read it{readers} with `{command}`")
            }
        })
    })
}
