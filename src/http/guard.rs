//! Who may write, and who may see model details.

use std::net::{IpAddr, SocketAddr};

use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use subtle::ConstantTimeEq;

use crate::base::error::{Result, refuse};
use crate::daemon::{Failure, Reason};
use crate::results::Disclosure;

#[derive(Clone, Default)]
pub struct Access {
    pub token: Option<String>,
    /// Allows listening beyond loopback without a token.
    pub is_open: bool,
    /// From all who lack the token.
    pub hides_ids: bool,
    /// It may post models, and read nothing that depends on a held-out row.
    pub miner_token: Option<String>,
}

pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

fn shows(headers: &HeaderMap, token: &str) -> bool {
    let shown = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    shown.is_some_and(|(scheme, shown)| {
        scheme.eq_ignore_ascii_case("bearer") && shown.trim().as_bytes().ct_eq(token.as_bytes()).into()
    })
}

impl Access {
    pub fn is_miner(&self, headers: &HeaderMap) -> bool {
        self.miner_token.as_ref().is_some_and(|token| shows(headers, token))
    }

    pub fn check_exposure(&self, address: SocketAddr) -> Result<()> {
        if !address.ip().is_loopback() && self.token.is_none() && !self.is_open {
            refuse!(
                "{address} can be reached from other machines. Set a token (REALITYCHECK_TOKEN or --token-file), or pass --allow-unauthenticated"
            );
        }
        Ok(())
    }

    pub fn disclosure(&self, headers: &HeaderMap) -> Disclosure {
        match self.check_token(headers) {
            Ok(()) => Disclosure::Everything,
            Err(_) if self.hides_ids || self.miner_token.is_some() => Disclosure::NoIds,
            Err(_) => Disclosure::Leaders,
        }
    }

    /// The page names no model to a reader without the token, since an id is often a formula.
    pub fn disclosure_on_page(&self, headers: &HeaderMap) -> Disclosure {
        if self.check_token(headers).is_ok() { Disclosure::Everything } else { Disclosure::NoIds }
    }

    /// Whoever scrapes them, metrics end up where many can read them.
    pub fn disclosure_in_metrics(&self) -> Disclosure {
        self.disclosure(&HeaderMap::new())
    }

    pub fn check_token(&self, headers: &HeaderMap) -> Result<(), Failure> {
        if self.token.as_ref().is_none_or(|token| shows(headers, token)) {
            return Ok(());
        }
        Err(Failure::new(
            Reason::Unauthorized,
            "this needs the header `Authorization: Bearer <token>`, with the daemon's token",
        ))
    }

    /// A page on any site can make its visitor's browser post to loopback. Without a token, only
    /// a loopback host name is trusted, since a site can also point its own name at 127.0.0.1.
    pub fn check_write(&self, headers: &HeaderMap) -> Result<(), Failure> {
        if let Some(origin) = headers.get(header::ORIGIN) {
            let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://")?.1.parse::<Authority>().ok());
            let is_own = origin.is_some_and(|origin| {
                headers.get(header::HOST).is_some_and(|host| host == origin.as_str())
                    && (self.token.is_some() || is_loopback(origin.host()))
            });
            if !is_own {
                return Err(Failure::new(Reason::Forbidden, "writes from another site's pages are refused"));
            }
        }
        // A miner's requests go to routes of their own, and reach no other write.
        if self.is_miner(headers) { Ok(()) } else { self.check_token(headers) }
    }
}
