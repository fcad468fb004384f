//! What a POST's path and query ask for.

use axum::extract::Query;
use axum::extract::rejection::QueryRejection;
use serde::Deserialize;

use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::{excerpt, suggest};
use crate::daemon::Route;
use crate::input::ReadOptions;
use crate::spec::decode::explain;
use crate::spec::{InputSettings, Kind};

const OWN_KEYS: [&str; 6] = ["kind", "revise", "reason", "more", "time", "partial"];

pub type Pairs = Result<Query<Vec<(String, String)>>, QueryRejection>;

pub struct Post {
    pub route: Route,
    pub revises: bool,
    /// Whether the sound models are taken though others are faulty.
    pub is_partial: bool,
    pub reason: Option<String>,
    pub options: ReadOptions,
}

fn flag(key: &str, text: &str) -> Result<bool> {
    text.parse().map_err(|_| fault!(Invalid, "{key}: must be `true` or `false`"))
}

fn kind(text: String) -> Result<Kind> {
    Kind::deserialize(serde_json::Value::from(text))
        .map_err(|error| fault!(Invalid, "kind: {}", explain(&error.to_string())))
}

impl Post {
    pub fn new(route: fn(Option<Kind>) -> Route, query: Vec<(String, String)>) -> Result<Self> {
        Self::read(route, query).at("in the query")
    }

    fn read(route: fn(Option<Kind>) -> Route, query: Vec<(String, String)>) -> Result<Self> {
        let mut post = Self {
            route: route(None),
            revises: false,
            is_partial: false,
            reason: None,
            options: ReadOptions::default(),
        };
        let mut settings = Vec::new();
        for (key, text) in query {
            match key.as_str() {
                "kind" if matches!(post.route, Route::Series(_)) => post.route = route(Some(kind(text)?)),
                "kind" => refuse!("`kind` goes with /series"),
                "revise" => post.revises = flag(&key, &text)?,
                "partial" if post.route == Route::Models => post.is_partial = flag(&key, &text)?,
                "partial" => refuse!("`partial` goes with /models"),
                "more" => post.options.expects_more = flag(&key, &text)?,
                "time" => post.options.time = Some(text),
                "reason" => post.reason = Some(text),
                _ if InputSettings::keys().contains(&key) => settings.push((key, text)),
                _ => {
                    let known = OWN_KEYS.map(String::from).into_iter().chain(InputSettings::keys());
                    refuse!("unknown key `{}`; {}", excerpt(&key), suggest(&key, known));
                }
            }
        }
        if post.revises && post.route == Route::Models {
            refuse!("`revise` goes with /observations or /series");
        }
        if post.options.expects_more && post.route != Route::Observations {
            refuse!("`more` goes with /observations");
        }
        if !settings.is_empty() {
            post.options.settings = InputSettings::from_pairs(settings)?;
        }
        Ok(post)
    }
}
