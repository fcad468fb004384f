//! The names that a formula mentions, found before anything is bound, and in whichever notation it is written.

use super::dialect::Dialect;
use super::parse::{Form, Syntax, parse};
use crate::expr::functions::Parameter;

/// Visits every part of `text`, in each notation that can read it. Returns whether any can.
fn visit_parts<'a>(text: &'a str, depth: usize, mut visit: impl FnMut(&Form<'a>, Dialect)) -> bool {
    let mut is_read = false;
    for dialect in Dialect::ALL {
        let Ok(syntax) = parse(text, dialect, depth) else { continue };
        is_read = true;
        let mut unseen = vec![&syntax];
        while let Some(Syntax { form, .. }) = unseen.pop() {
            visit(form, dialect);
            match form {
                Form::Operator(_, operands) => unseen.extend(operands),
                Form::Call(_, arguments) => unseen.extend(arguments.iter().map(|argument| &argument.value)),
                Form::Number(_) | Form::Name(_) => {}
            }
        }
    }
    is_read
}

/// The names that `text` may read. The whole text is one, since a column may be named so.
pub fn names_in(text: &str, depth: usize) -> Vec<&str> {
    let mut names = vec![text.trim()];
    let is_read = visit_parts(text, depth, |form, dialect| {
        if let &Form::Name(name) = form {
            names.extend([name].into_iter().chain(dialect.bare_name(name)));
        }
    });
    if !is_read {
        // Binding reports what is wrong with the text, and until then any of its words may be meant.
        names.extend(text.split(|c: char| !c.is_alphanumeric() && c != '_'));
    }
    names
}

/// The names that `text` uses as groups of assets.
pub fn groups_in(text: &str, depth: usize) -> Vec<&str> {
    let mut names = Vec::new();
    visit_parts(text, depth, |form, dialect| {
        let Form::Call(name, arguments) = form else { return };
        let parameters = dialect.function(name, || None).map_or(&[][..], |function| function.entry().parameters);
        for (parameter, argument) in parameters.iter().zip(arguments) {
            if let (Parameter::Group, &Form::Name(name)) = (parameter, &argument.value.form) {
                names.extend([name].into_iter().chain(dialect.bare_name(name)));
            }
        }
    });
    names
}
