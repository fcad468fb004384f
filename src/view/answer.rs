//! A verdict on a page, with its objections and what to paste for each.

use super::audience::{Audience, Instruction};
use super::html::{escape, paragraph, prose};
use super::verdict::{Objection, Verdict};
use crate::results::Report;

fn instruction(Instruction { lead, code }: Instruction) -> String {
    format!(r#"<span class="instruction">{} <code class="paste">{}</code></span>"#, prose(&lead), escape(&code))
}

impl Verdict {
    pub(super) fn render(&self, report: &Report, audience: &Audience) -> String {
        let objection = |objection: &Objection| {
            let lead = if objection.is_doubt { "" } else { "<strong>This could overturn it.</strong> " };
            let instructions = String::from_iter(objection.instructions(report, audience).into_iter().map(instruction));
            format!(r#"<span class="objection">{lead}{}{instructions}</span>"#, prose(&objection.text))
        };
        let objections = String::from_iter(self.objections.iter().map(objection));
        let further = String::from_iter(self.size.iter().chain(&self.disagreement).map(|text| paragraph("size", text)));
        format!(r#"<p class="verdict {}">{}{objections}</p>{further}"#, self.tone.class(), prose(&self.text))
    }
}
