//! `push`: sends files to daemons.

use bytes::Bytes;

use super::args::Push;
use super::files;
use super::pipe::{self, Ending};
use crate::base::error::{At, Result};
use crate::daemon::Route;
use crate::spec::InputSettings;

fn query(args: &Push, settings: &InputSettings, ending: Ending) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(args.kind.map(|kind| ("kind", kind.to_string())));
    query.extend_pairs(args.revise.then_some(("revise", "true")));
    query.extend_pairs(args.partial.then_some(("partial", "true")));
    query.extend_pairs((ending == Ending::MoreToCome).then_some(("more", "true")));
    query.extend_pairs(args.reason.reason.as_ref().map(|reason| ("reason", reason)));
    query.extend_pairs(settings.to_pairs());
    let query = query.finish();
    if query.is_empty() { query } else { format!("?{query}") }
}

pub fn run(args: &Push) -> Result<()> {
    let settings = args.input.settings()?;
    let search = args.target.connect()?;
    let route = match args.kind {
        _ if args.models => Route::Models,
        None if !args.series => Route::Observations,
        kind => Route::Series(kind),
    };
    for file in &args.files {
        let name = files::name(file);
        let send = |body: Bytes, ending: Ending| {
            let path = search.path(route.name()) + &query(args, &settings, ending);
            search.daemons.post(&path, &format!("push {name}"), body)
        };
        if files::is_stdin(file) && route == Route::Observations {
            pipe::relay(&settings, &send).at(&name)?;
        } else {
            let is_one_file_of_models = route == Route::Models && !file.is_dir();
            let body = if is_one_file_of_models { files::read(file) } else { files::read_packed(file) };
            send(body?, Ending::Whole).at(&name)?;
        }
    }
    Ok(())
}
