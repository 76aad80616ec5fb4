//! A site gateway affiliates at a controlling gateway.

use crate::harness::{GROUP, Gateway, LOCALHOST, eventually, free_address};

#[test]
fn a_site_affiliates_and_does_so_again_when_the_controlling_gateway_has_lost_its_state() {
    let (hub_sip, site_sip) = (free_address(LOCALHOST), free_address(LOCALHOST));
    let mut hub = Gateway::from_toml(
        hub_sip,
        &format!(
            "[gateway]\nidentity = 'sip:hub@mc.example'\nstate_dir = 'state'\n\
             [controlling]\nidentity = 'sip:cf@mc.example'\n\
             [[peer]]\nname = 'site'\naddress = '{site_sip}'\n\
             participating_function = 'sip:iwf@iwf.example'\n\
             [[group]]\nid = '{GROUP}'\n\
             [[group.member]]\nid = 'sip:9000@iwf.example'\npeer = 'site'\n"
        ),
    );
    let site = Gateway::from_toml(
        site_sip,
        &format!(
            "[gateway]\nidentity = 'sip:iwf@iwf.example'\nstate_dir = 'state'\n\
             [[peer]]\nname = 'hub'\naddress = '{hub_sip}'\nkeepalive_seconds = 1\n\
             controlling_function = 'sip:cf@mc.example'\n\
             [[radio]]\nname = 'bench'\nprotocol = 'loopback'\n\
             user_id = 'sip:{{unit}}@iwf.example'\ngateway_unit = 9000\n\
             [[group]]\nid = '{GROUP}'\npeer = 'hub'\nradio = 'bench'\ntalkgroup = 101\n"
        ),
    );
    let await_affiliation = |hub: &Gateway| {
        eventually("the affiliation in the hub's log", || {
            hub.log().contains("affiliated").then_some(())
        });
        site.await_state("/groups/0/affiliation/state", "affiliated");
    };
    await_affiliation(&hub);
    hub.kill();
    hub.erase_state();
    hub.restart();
    await_affiliation(&hub);
}
