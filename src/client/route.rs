//! How a daemon is reached: through which proxy, and trusting whom.

use std::sync::Arc;

use ureq::Proxy;
use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, parse_pem};

use crate::base::error::{Result, fault, refuse};
use crate::http::is_loopback;

/// Certificate authorities that are trusted beside the system's.
#[derive(Clone, Default)]
pub struct Authorities(Vec<Certificate<'static>>);

impl Authorities {
    pub fn from_pem(pem: &[u8]) -> Result<Self> {
        let mut certificates = Vec::new();
        for item in parse_pem(pem) {
            if let PemItem::Certificate(certificate) = item.map_err(|error| fault!(Invalid, "{error}"))? {
                certificates.push(certificate);
            }
        }
        if certificates.is_empty() {
            refuse!("it holds no certificate in PEM form");
        }
        Ok(Self(certificates))
    }

    /// The bundled authorities stand in where there are no others, as in a bare container.
    pub fn tls(&self) -> TlsConfig {
        let system = rustls_native_certs::load_native_certs().certs;
        let system = system.iter().map(|certificate| Certificate::from_der(certificate).to_owned());
        let all = Vec::from_iter(self.0.iter().cloned().chain(system));
        let roots = if all.is_empty() { RootCerts::WebPki } else { RootCerts::Specific(Arc::new(all)) };
        #[expect(deprecated, reason = "ring lacks post-quantum key exchange, and builds far faster than aws-lc")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(provider).build()
    }
}

pub fn is_secure(uri: &Uri) -> bool {
    uri.scheme_str() == Some("https")
}

pub fn proxy(uri: &Uri) -> Option<Proxy> {
    // The crate's own choice pays no heed to the scheme, but does read NO_PROXY.
    let is_exempt = Proxy::try_from_env()?.is_no_proxy(uri);
    Proxy::new(&proxy_address(uri, |name| std::env::var(name).ok()).filter(|_| !is_exempt)?).ok()
}

fn proxy_address(uri: &Uri, variable: impl Fn(&str) -> Option<String>) -> Option<String> {
    if uri.host().is_some_and(is_loopback) {
        return None;
    }
    let own = if is_secure(uri) { ["https_proxy", "HTTPS_PROXY"] } else { ["http_proxy", "HTTP_PROXY"] };
    own.into_iter().chain(["all_proxy", "ALL_PROXY"]).filter_map(variable).find(|address| !address.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_serves_only_its_own_scheme() {
        let is_proxied = |url: &str, set: &str| {
            proxy_address(&url.parse().unwrap(), |name| (name == set).then(|| "proxy.invalid".into())).is_some()
        };
        let variables = ["HTTPS_PROXY", "http_proxy", "ALL_PROXY"];
        assert_eq!(variables.map(|set| is_proxied("http://daemon.invalid", set)), [false, true, true]);
        assert_eq!(variables.map(|set| is_proxied("https://daemon.invalid", set)), [true, false, true]);
        assert_eq!(variables.map(|set| is_proxied("https://localhost", set)), [false; 3]);
    }
}
