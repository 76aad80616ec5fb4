use super::*;
use crate::link::{FlowControl, Spec};

#[test]
fn bad_settings_are_refused_by_key() {
    for (keys, key) in [
        (json!({"device": ""}), "device"),
        (json!({"baud": 0}), "baud"),
        (json!({"probe_seconds": 0}), "probe_seconds"),
        (json!({"cancel_statuses": [0]}), "cancel_statuses"),
        (json!({"cancel_statuses": [0x7E00]}), "cancel_statuses"),
        (json!({"alarm_statuses": [0x8001]}), "cancel_statuses"),
        (json!({"imminent_peril_statuses": [0x8001]}), "imminent_peril_statuses"),
        (json!({"imminent_peril_priority": 15}), "imminent_peril_priority"),
        (json!({"alarm_ack_status": 0}), "alarm_ack_status"),
        (json!({"cancel_ack_status": 0x8001}), "cancel_ack_status"),
        (json!({"setup": ["AT+CTOM=0\rATD999"]}), "setup"),
        (json!({"setup": ["+CTOM=0"]}), "setup"),
    ] {
        assert_eq!(build(&keys).unwrap_err().key, key, "{keys}");
    }
}

#[test]
fn only_the_device_is_required_and_then_no_status_cancels() {
    let config = serde_json::from_value(json!({"device": "/dev/pei"})).unwrap();
    let pei = Pei::new(config, &Setup::new(GATEWAY, vec![101])).unwrap();
    assert_eq!(pei.links(), [Spec::serial("/dev/pei", 115_200, FlowControl::None)]);
    assert!(pei.capabilities().ended.contains("no status cancels"));
}

#[test]
fn capabilities_follow_the_settings() {
    let keys = json!({"alarm_statuses": [0, 0x8100], "alarm_ack_status": 0xFE00, "setup": []});
    let said = build(&keys).unwrap().capabilities();
    assert!(said.raised.contains("status 0x0000 or 0x8100,"), "{said:?}");
    assert!(said.acknowledged.contains("0xFE00") && said.ended.contains("0x8001"), "{said:?}");
    assert!(said.caveats.iter().any(|caveat| caveat.contains("AT+CTSP=1,2,20")), "{said:?}");
}
