//! The body of the conference event package (RFC 4575, TS 24.379 6.3.3.4).

use std::fmt::Write;

use quick_xml::escape::escape;

use super::Id;

pub const PACKAGE: &str = "conference";
pub const CONTENT_TYPE: &str = "application/conference-info+xml";

/// Who is in a group's call.
#[derive(Debug)]
pub struct Conference<'a> {
    pub group: &'a Id,
    /// Counts the documents of one subscription.
    pub version: u32,
    /// Whether it replaces what the subscriber knows, or amends it.
    pub full: bool,
    pub user_count: usize,
    /// Each user, and whether it is in the call or has left.
    pub users: Vec<(&'a Id, bool)>,
}

impl Conference<'_> {
    pub fn to_xml(&self) -> String {
        let Self { version, user_count, .. } = self;
        let (group, state) =
            (escape(self.group.as_str()), if self.full { "full" } else { "partial" });
        let mut xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
             <conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"{group}\" \
             state=\"{state}\" version=\"{version}\"><conference-state>\
             <user-count>{user_count}</user-count></conference-state><users state=\"{state}\">"
        );
        for (user, present) in &self.users {
            let user = escape(user.as_str());
            // Writing to a string cannot fail.
            _ = match present {
                true => write!(
                    xml,
                    "<user entity=\"{user}\"><endpoint entity=\"{user}\">\
                     <status>connected</status></endpoint></user>"
                ),
                false => write!(xml, "<user entity=\"{user}\" state=\"deleted\"/>"),
            };
        }
        xml + "</users></conference-info>"
    }
}
