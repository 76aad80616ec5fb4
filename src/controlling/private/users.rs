//! Who may make and take private calls: the members of any homed group.

use std::collections::HashMap;

use crate::config::{Member, Site};
use crate::controlling::group::Group;
use crate::mcptt::Id;
use crate::sip::PeerId;

/// The groups to ask about a user. One that repeats an earlier group's entry is left out.
#[derive(Default)]
pub(super) struct Users {
    named_in: HashMap<Id, Vec<usize>>,
    with_stand_ins: Vec<usize>,
}

impl Users {
    pub fn new(site: &Site) -> Self {
        let (mut users, mut seen) = (Self::default(), HashMap::<&Id, Vec<&Member>>::new());
        for (index, group) in site.homed_groups.iter().enumerate() {
            for member in &group.members {
                let earlier = seen.entry(&member.id).or_default();
                let terms = (member.peer, &member.may, &member.units);
                if earlier.iter().any(|it| (it.peer, &it.may, &it.units) == terms) {
                    continue;
                }
                earlier.push(member);
                users.named_in.entry(member.id.clone()).or_default().push(index);
                users.with_stand_ins.extend((!member.units.is_empty()).then_some(index));
            }
        }
        users.with_stand_ins.dedup();
        users
    }

    /// The user, with all the rights that it has through `peer`, or else through its first peer.
    pub fn find(&self, groups: &[Group], user: &Id, peer: Option<PeerId>) -> Option<Member> {
        let places = self.named_in.get(user).into_iter().flatten().chain(&self.with_stand_ins);
        let mut entries = places.filter_map(|index| groups[*index].member(user));
        let first = entries.find(|entry| peer.is_none_or(|peer| peer == entry.peer))?;
        let mut member = Member { id: user.clone(), ..first.clone() };
        member.may.extend(entries.filter(|it| it.peer == first.peer).flat_map(|it| &it.may));
        Some(member)
    }
}
