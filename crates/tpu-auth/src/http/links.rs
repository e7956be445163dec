use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// What `encodeURIComponent` encodes, and a little more.
pub(super) const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const PATH_IN_QUERY: &AsciiSet = &COMPONENT.remove(b'/');

/// The link that signs in and then leads to `return_to`.
pub fn login_path(return_to: &str) -> String {
    format!(
        "/auth/login?return_to={}",
        utf8_percent_encode(return_to, PATH_IN_QUERY)
    )
}
