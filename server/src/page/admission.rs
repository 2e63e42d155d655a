//! Who may see the page.

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;

/// Any other name may be a web site's own, pointed at this machine so that its scripts can read the page.
pub(super) fn is_own_host(header: &str) -> bool {
    header.parse::<Authority>().is_ok_and(|authority| {
        let host = authority.host();
        host.eq_ignore_ascii_case("localhost")
            || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    })
}

/// Basic authentication, under any user name.
pub(super) fn gives_password(header: Option<&str>, password: &str) -> bool {
    let encoded = header
        .and_then(|it| it.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
    let credentials = encoded
        .and_then(|(_, encoded)| STANDARD.decode(encoded.trim()).ok())
        .unwrap_or_default();
    credentials
        .splitn(2, |&byte| byte == b':')
        .nth(1)
        .is_some_and(|given| given.ct_eq(password.as_bytes()).into())
}
