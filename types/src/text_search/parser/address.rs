//! Host names, URLs, mail addresses and file paths. All are in ASCII, and the longest reading wins.

use super::{Found, TokenType, digits, run};

/// How far a scan goes on without having found a token. It is twice the longest token that is indexed, and keeps a text
/// such as `a_a_a_…` from being read to its end at every word.
const LOOKAHEAD_BYTES: usize = 4096;

/// How far a host name reaches from the start of a text.
struct HostScan {
    /// The end of the longest name, which has a last label of two letters or more, and perhaps a port.
    end: Option<usize>,
    /// The place of the `@` at which the scan stopped.
    at_sign: Option<usize>,
}

fn scan_host(text: &str) -> HostScan {
    let mut scan = HostScan {
        end: None,
        at_sign: None,
    };
    let mut place = 0;
    let mut follows_dot = false;
    while place < LOOKAHEAD_BYTES {
        let label = &text[place..];
        let length = run(label, |character| character.is_ascii_alphanumeric());
        if length == 0 {
            return scan;
        }
        let letters = run(label, |character| character.is_ascii_alphabetic());
        let is_domain = follows_dot && letters >= 2 && letters == length;
        place += length;
        if is_domain {
            scan.end = Some(place);
        }
        match text.as_bytes().get(place) {
            Some(b'.') => follows_dot = true,
            Some(b'-' | b'_') => follows_dot = false,
            Some(b':') if is_domain && let port @ 1.. = digits(&text[place + 1..]) => {
                scan.end = Some(place + 1 + port);
                return scan;
            }
            Some(b'@') => {
                scan.at_sign = Some(place);
                return scan;
            }
            _ => return scan,
        }
        place += 1;
    }
    scan
}

/// The length of the `@` that starts `text` and of the host name after it, unless that name starts an address itself.
pub(super) fn mail_domain(text: &str) -> Option<usize> {
    let mut rest = &text[1..];
    let mut scan = scan_host(rest);
    let end = scan.end?;
    // In a chain of names, the last is a domain, so the one before it is not, and so on.
    let mut is_domain = true;
    while let Some(at_sign) = scan.at_sign
        && text.len() - rest.len() < LOOKAHEAD_BYTES
    {
        rest = &rest[at_sign + 1..];
        scan = scan_host(rest);
        if scan.end.is_none() {
            break;
        }
        is_domain = !is_domain;
    }
    is_domain.then_some(1 + end)
}

/// The host name, URL or mail address that `text` starts with.
pub(super) fn network(text: &str) -> Option<Found> {
    let scan = scan_host(text);
    if let Some(at_sign) = scan.at_sign
        && let Some(domain) = mail_domain(&text[at_sign..])
    {
        return Some((TokenType::Email, at_sign + domain));
    }
    let end = scan.end?;
    let is_in_url =
        |character: char| character.is_ascii_graphic() && !"\"<>\\^`{|}".contains(character);
    Some(
        match text[end..]
            .strip_prefix('/')
            .map(|path| run(path, is_in_url))
        {
            Some(path @ 1..) => (TokenType::Url, end + 1 + path),
            _ => (TokenType::Host, end),
        },
    )
}

/// What a path has last read.
#[derive(Clone, Copy, PartialEq)]
enum After {
    Nothing,
    Name,
    DotInName,
    Slash,
    Tilde,
    LeadingDot,
    Dot,
    TwoDots,
}

/// The length of the path that starts with `/`, `.` or `~`.
pub(super) fn path(text: &str) -> Option<usize> {
    scan_path(text, After::Nothing)
}

/// The length of what continues a path after its first name.
pub(super) fn rest_of_path(text: &str) -> Option<usize> {
    scan_path(text, After::Name)
}

fn scan_path(text: &str, mut state: After) -> Option<usize> {
    let mut end = None;
    for (place, byte) in text.bytes().enumerate() {
        let starts_name = byte.is_ascii_alphanumeric() || byte == b'_';
        state = match (state, byte) {
            (After::Name | After::DotInName | After::Slash | After::Tilde | After::Dot, _)
                if starts_name =>
            {
                After::Name
            }
            (After::Name, b'-') => After::Name,
            (After::Name, b'.') => After::DotInName,
            (After::Nothing, b'.') => After::LeadingDot,
            (After::Slash, b'.') => After::Dot,
            (After::LeadingDot | After::Dot, b'.') => After::TwoDots,
            (After::Nothing | After::Slash, b'~') => After::Tilde,
            (After::Slash | After::DotInName, _) => break,
            (_, b'/') => After::Slash,
            _ => break,
        };
        let is_complete = match state {
            After::Name => true,
            After::TwoDots => text[place + 1..]
                .chars()
                .next()
                .is_none_or(|next| next == '/' || next.is_whitespace()),
            _ => false,
        };
        if is_complete {
            end = Some(place + 1);
        } else if place > end.unwrap_or(0) + LOOKAHEAD_BYTES {
            break;
        }
    }
    end
}
