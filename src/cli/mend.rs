//! The commands that mend a daemon's search.

use serde_json::json;

use super::args::Retire;
use crate::base::error::Result;

pub fn retire(args: &Retire) -> Result<()> {
    let search = args.target.connect()?;
    let body =
        json!({ "models": args.ids, "matching": args.matching, "reading": args.reading, "reason": args.reason.reason });
    search.daemons.post(&search.path("retire"), "retire", body.to_string().as_bytes())
}
