//! `[[radio]]`: the radio systems, and the channels that groups have on them.
//!
//! An adapter is built from its talkgroups, and only then says which talkgroups it can have. So a
//! radio is a draft until the groups have been read.

use std::collections::HashMap;

use lmr_adapters::{Capabilities, ConfigError, Setup, Talkgroup, UnitId};

use super::peers::Peers;
use super::problem::suggest;
use super::protocols::{self, RadioSystem};
use super::table::Table;
use super::{Channel, Contact, Group, Radio, RadioId, UserIds};
use crate::mcptt::Id;

pub struct Drafts<'r>(Vec<Draft<'r>>);

struct Draft<'r> {
    table: Table<'r>,
    name: String,
    user_id: Option<UserIds>,
    mappings: Vec<Mapping>,
    /// Indexes into `mappings`.
    by_talkgroup: HashMap<Option<Talkgroup>, usize>,
}

/// A channel, with where the file gives it.
struct Mapping {
    group: Option<Id>,
    talkgroup: Option<Talkgroup>,
    /// The full name of its `talkgroup` key, unless that has a problem already.
    key: Option<String>,
    /// Its time slot, with the full name of that key.
    slot: Option<(u8, String)>,
}

impl<'r> Drafts<'r> {
    pub fn read(tables: Vec<Table<'r>>) -> Self {
        let mut drafts: Vec<Draft<'_>> = Vec::new();
        for mut table in tables {
            let name = table.name(drafts.iter().map(|draft| &*draft.name));
            let user_id = UserIds::read(&mut table);
            let collides = |other: &&Draft<'_>| {
                other
                    .user_id
                    .as_ref()
                    .zip(user_id.as_ref())
                    .is_some_and(|(a, b)| a.pattern.could_collide(&b.pattern))
            };
            if let Some(other) = drafts.iter().find(collides) {
                let cause = format!("a unit of {:?} could get the same MCPTT ID", other.name);
                let remedy = "tell them apart, as in \"sip:north-{unit}@iwf.example\"";
                table.problem("user_id", format!("{cause}; {remedy}"));
            }
            let (mappings, by_talkgroup) = Default::default();
            drafts.push(Draft { table, name, user_id, mappings, by_talkgroup });
        }
        let known = || drafts.iter().filter_map(|draft| Some((draft, draft.user_id.as_ref()?)));
        for (draft, ids) in known() {
            for (other, theirs) in known().filter(|(other, _)| other.name != draft.name) {
                ids.check_against(&other.name, theirs, &draft.table);
            }
        }
        Self(drafts)
    }

    /// Reads `radio`, `talkgroup` and `slot` from a group or one of its channels.
    pub fn channel(&mut self, table: &mut Table<'_>, group: Option<&Id>) -> Option<Channel> {
        let name = table.required::<String>("radio", "\"north\"");
        let talkgroup = table.optional("talkgroup");
        let slot = table.within("slot", 1..=2).map(|slot| (slot, table.key("slot")));
        let name = name?;
        let Some(index) = self.0.iter().position(|draft| draft.name == name) else {
            let remedy = suggest(&name, self.0.iter().map(|draft| &*draft.name));
            table.problem("radio", format!("no [[radio]] is named {name:?}; {remedy}"));
            return None;
        };
        let key = (talkgroup.is_some() || !table.has("talkgroup")).then(|| table.key("talkgroup"));
        let draft = &mut self.0[index];
        draft.by_talkgroup.entry(talkgroup).or_insert(draft.mappings.len());
        draft.mappings.push(Mapping { group: group.cloned(), talkgroup, key, slot });
        Some(Channel { radio: RadioId(index), talkgroup })
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn finish(self, groups: &[Group], peers: &Peers) -> (Vec<Radio>, Vec<RadioSystem>) {
        self.0.into_iter().filter_map(|draft| draft.finish(groups, peers)).unzip()
    }
}

impl Draft<'_> {
    fn finish(mut self, groups: &[Group], peers: &Peers) -> Option<(Radio, RadioSystem)> {
        let gateway_unit = self.table.required("gateway_unit", "9000");
        let sibling_units: Vec<UnitId> = self.table.optional("sibling_units").unwrap_or_default();
        let normal_call_cancels = self.table.optional("normal_call_cancels").unwrap_or(false);
        let [gain_in, gain_out] = ["gain_in_db", "gain_out_db"].map(|key| self.gain(key));
        let contacts = self.contacts(gateway_unit, peers);
        let emergency_group = self.emergency_group();

        let protocol = protocols::find(&mut self.table)?;
        let talkgroups = self.mappings.iter().filter_map(|mapping| mapping.talkgroup).collect();
        // A missing ID is noted already; any will do to check the rest.
        let mut setup = Setup::new(gateway_unit.unwrap_or(1), talkgroups);
        let slots = self.mappings.iter().filter_map(|it| it.talkgroup.zip(it.slot.as_ref()));
        setup.slots.extend(slots.map(|(talkgroup, (slot, _))| (talkgroup, *slot)));
        let system = protocol.build(&mut self.table, &setup);
        let system = system.and_then(|built| built.map_err(|error| self.refuse(error)).ok());
        if let Some(system) = &system {
            let capabilities = system.adapter.capabilities();
            self.check_units("gateway_unit", gateway_unit.as_slice(), &capabilities);
            self.check_units("sibling_units", &sibling_units, &capabilities);
            self.check_units(
                "contact",
                &Vec::from_iter(contacts.iter().map(|c| c.unit)),
                &capabilities,
            );
            if !contacts.is_empty() && !capabilities.private_calls {
                self.table.problem(
                    "contact",
                    format!("{} has no private calls; remove the contacts", system.protocol),
                );
            }
            if let Some(ids) = &self.user_id {
                ids.check_range(capabilities.max_unit, &self.table);
            }
            self.check_channels(&capabilities);
            if normal_call_cancels && !capabilities.checked_priority {
                let cause = "has no checked signalling that shows a call to be normal";
                let message = format!("{} {cause}; remove the key", system.protocol);
                self.table.problem("normal_call_cancels", message);
            }
        }
        self.table.finish();

        let (emergency_group, system) = (emergency_group?, system?);
        let radio = Radio {
            name: self.name,
            retired: false,
            user_id: self.user_id?,
            gateway_unit: gateway_unit?,
            sibling_units,
            emergency_group: groups.iter().position(|group| group.id == emergency_group)?,
            normal_call_cancels,
            speech: system.adapter.capabilities().speech,
            private_calls: system.adapter.capabilities().private_calls,
            contacts,
            gain_in,
            gain_out,
        };
        Some((radio, system))
    }

    fn contacts(&mut self, gateway_unit: Option<UnitId>, peers: &Peers) -> Vec<Contact> {
        let mut contacts: Vec<Contact> = Vec::new();
        for mut table in self.table.tables("contact") {
            let unit = table.required("unit", "5001");
            let id = table.required_parsed("id", "\"sip:dispatcher@mc.example\"");
            if let (Some(unit), Some(id), Some((peer, _))) =
                (unit, id, peers.controlling(&mut table))
            {
                if Some(unit) == gateway_unit
                    || contacts.iter().any(|c| c.unit == unit || c.id == id)
                {
                    table.problem(
                        "unit",
                        "this radio ID or user is taken; give each contact its own",
                    );
                }
                contacts.push(Contact { unit, id, peer });
            }
            table.finish();
        }
        contacts
    }

    fn gain(&mut self, key: &'static str) -> f32 {
        10f32.powf(self.table.within(key, -30.0..=30.0).unwrap_or(0.0) / 20.0)
    }

    fn emergency_group(&mut self) -> Option<Id> {
        const KEY: &str = "emergency_group";
        let named = self.table.parsed::<Id>(KEY, "\"sip:fire@mc.example\"");
        if self.mappings.is_empty() {
            let remedy = format!("add a [[group]] with radio = {:?}", self.name);
            let cause = "no group is on this radio system, so an alarm could go nowhere";
            self.table.problem("", format!("{cause}; {remedy}"));
            return None;
        }
        let mut own = self.mappings.iter().filter_map(|mapping| mapping.group.as_ref());
        if self.table.has(KEY) {
            let named = named?;
            if !own.clone().any(|group| *group == named) {
                let remedy = suggest(named.as_str(), own.map(Id::as_str));
                self.table.problem(KEY, format!("{named} is not on this radio system; {remedy}"));
            }
            return Some(named);
        }
        let first = own.next()?;
        if own.any(|group| group != first) {
            let cause = "with several groups, one must take alarms that have no mapped talkgroup";
            self.table.problem(KEY, format!("{cause}; add it, as in {KEY} = \"{first}\""));
        }
        Some(first.clone())
    }

    /// An adapter knows a talkgroup only by its number, while the key at fault is in a group.
    fn refuse(&self, ConfigError { key, problem, remedy, .. }: ConfigError) {
        let number = problem.split(' ').find_map(|word| word.parse().ok());
        let mapping = self.by_talkgroup.get(&number).filter(|_| key == "talkgroup");
        let in_group = mapping.and_then(|&index| self.mappings[index].key.clone());
        let key = in_group.unwrap_or_else(|| self.table.key(&key));
        self.table.problem_at(key, format!("{problem}; {remedy}"));
    }

    fn check_units(&self, key: &str, units: &[UnitId], capabilities: &Capabilities) {
        let max = capabilities.max_unit;
        for unit in units.iter().filter(|&&unit| unit > max) {
            self.table.problem(key, format!("{unit} is out of range; write at most {max}"));
        }
    }

    fn check_channels(&self, capabilities: &Capabilities) {
        let (name, max) = (&self.name, capabilities.max_talkgroup);
        for (index, Mapping { talkgroup, key, slot, .. }) in self.mappings.iter().enumerate() {
            if let Some((_, key)) = slot.as_ref().filter(|_| !capabilities.has_slots) {
                self.table
                    .problem_at(key.clone(), format!("{name:?} has no time slots; remove the key"));
            }
            let Some(key) = key else { continue };
            let earlier = self.by_talkgroup.get(talkgroup).filter(|&&first| first != index);
            let earlier = earlier.and_then(|&first| self.mappings[first].group.as_ref());
            let message = match (talkgroup, capabilities.has_talkgroups, earlier) {
                (None, true, _) => "it is missing; add it, as in talkgroup = 101".into(),
                (Some(_), false, _) => format!("{name:?} has no talkgroups; remove the key"),
                (Some(number), _, _) if *number > max => {
                    format!("{number} is out of range on {name:?}; write at most {max}")
                }
                (Some(number), _, Some(other)) => {
                    format!("{number} on {name:?} is already mapped to {other}; map it only once")
                }
                (None, _, Some(other)) => {
                    format!(
                        "{name:?} is one channel, and already carries {other}; map it only once"
                    )
                }
                (_, _, None) => continue,
            };
            self.table.problem_at(key.clone(), message);
        }
    }
}
