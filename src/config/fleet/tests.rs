use std::fs;

use super::*;
use crate::config::Config;

const SITE: &str = include_str!("../../../config/loopback.toml");
const HEADER: &str = "unit,MCPTT ID,alias\n";

fn load_with(list: &[u8], more: &str) -> Result<Config, String> {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("units.csv"), list).unwrap();
    let text = SITE.replace("\ngateway_unit", "\nfleet = 'units.csv'\ngateway_unit") + more;
    Config::parse(&text, &directory.path().join("iwf.toml")).map_err(|error| error.to_string())
}

fn load(list: impl AsRef<[u8]>) -> Result<UserIds, String> {
    Ok(load_with(list.as_ref(), "")?.site.radios.remove(0).user_id)
}

fn id(text: &str) -> Id {
    text.parse().unwrap()
}

#[test]
fn a_listed_id_wins_and_the_patterns_then_belongs_to_nobody() {
    let rows = "1,sip:anna@MC.example,Anna\n2,,Two\n3,sip:3@iwf.example,\n";
    let ids = load(format!("{HEADER}{rows}")).unwrap();
    let users = ["anna@mc.example", "2@iwf.example", "3@iwf.example", "4@iwf.example"];
    for (user, unit) in users.map(|user| id(&format!("sip:{user}"))).into_iter().zip(1..) {
        assert_eq!((ids.unit(&user), ids.user(unit)), (Some(unit), user));
    }
    assert_eq!(ids.unit(&id("sip:1@iwf.example")), None);
    assert_eq!([1, 2, 3, 4].map(|unit| ids.alias(unit)), [Some("Anna"), Some("Two"), None, None]);
}

#[test]
fn it_is_read_as_spreadsheets_save_it() {
    let plain = "unit,MCPTT ID,alias\r\n1001,sip:e1@mc.example,\"Löschzug, 1\"\r\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let forms: [Vec<u8>; 11] = [
        format!("\u{feff}{plain}").into(),
        plain.replace('\n', "").into(),
        utf16(&format!("\u{feff}{plain}"), u16::to_be_bytes),
        utf16(plain, u16::to_le_bytes),
        b"unit;MCPTT ID;alias\n1001,0;sip:e1@mc.example;L\xf6schzug, 1".into(),
        "sep=;\nUNIT;mcptt_id;Alias\n1001.0;SIP:e1@mc.example;Löschzug, 1".into(),
        "Fleet, 2026;;\n;;\n\nunit;MCPTT ID;alias\n;;\n1001;sip:e1@mc.example;Löschzug, 1\n;;"
            .into(),
        "Alias\tID\tName\tMCPTT-ID\tRadio ID\nLöschzug, 1\t7\tx\tsip:e1@mc.example\t1001".into(),
        " unit ; MCPTT ID ; alias \n 1001\u{a0}; \"sip:e1@mc.example\" ; Löschzug,  1 ;;".into(),
        "unit,MCPTT ID,alias,note\n1001,sip:e1@mc.example,\"Löschzug,\n1\",\"a,\nb,c\"".into(),
        "1001;sip:e1@mc.example;Löschzug, 1".into(),
    ];
    for form in forms {
        let shown = String::from_utf8_lossy(&form);
        let ids = load(&form).unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!(ids.user(1001), id("sip:e1@mc.example"), "{shown}");
        assert_eq!(ids.alias(1001), Some("Löschzug, 1"), "{shown}");
    }
}

#[test]
fn a_bad_row_is_reported_with_its_file_and_line() {
    for (row, cause) in [
        ("x,,", "\"x\" is no unit"),
        ("1.000,,", "\"1.000\" is no unit"),
        ("1.23E+06,,", "is no unit"),
        (",,Two", "the unit is missing"),
        ("1,,", "unit 1 is on line 2 too"),
        ("2,sip:a@mc.example,", "sip:a@mc.example is on line 2 too"),
        ("2,sip:1@iwf.example,", "sip:1@iwf.example is what user_id gives unit 1"),
        ("2,Engine 2,", "is no MCPTT ID"),
        ("2,,Smith, J", "more cells"),
        ("2,,\"Two\r\n3,,Three", "not closed"),
        ("2,,\"Two\r\n3,,\"Three", "not closed"),
    ] {
        let error = load(format!("{HEADER}1,sip:a@mc.example,\r\n\r\n{row}\r\n")).unwrap_err();
        assert!(error.contains("units.csv: line 4: ") && error.contains(cause), "{row}: {error}");
    }
}

#[test]
fn what_is_ambiguous_is_refused() {
    for (list, cause) in [
        (&b"unit,ISSI,alias\n1,2,x"[..], "mean the same"),
        (b"unit,MCPT ID,alias\n1,sip:a@b,x", "unknown column"),
        (b"unit,MCPTT ID\n1,sip:j\xf6rg@b", "code page"),
        (b"unit,alias\n1,J\xc3\xb6rg\n2,J\xf6rg", "line 3 is in another encoding"),
        (b"a,b\n1,2", "no row names the columns"),
        (b"", "no row names the columns"),
        (b"PK\x03\x04", "workbook"),
    ] {
        let error = load(list).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn an_id_of_another_radio_system_is_refused() {
    let other = |keys: &str| {
        format!(
            "[[radio]]\nname = 'b'\nprotocol = 'loopback'\ngateway_unit = 9\n{keys}\n\
             user_id = 'sip:{{unit}}@b'\n[[group]]\nid = 'sip:g@b'\npeer = 'county'\n\
             radio = 'b'\ntalkgroup = 1"
        )
    };
    let error = load_with(b"1,sip:7@b", &other("")).err().unwrap();
    assert!(error.contains("line 1: sip:7@b is also unit 7 of \"b\""), "{error}");
    let error = load_with(b"1,sip:x@b", &other("fleet = 'units.csv'")).err().unwrap();
    assert!(error.contains("line 1: sip:x@b is also unit 1 of \"b\""), "{error}");
    assert!(load_with(b"1,,One", &other("fleet = 'units.csv'")).is_ok());
}

#[test]
fn a_homed_group_follows_the_list() {
    let homed = "[[group]]\nid = 'sip:g@b'\nradio = 'bench'\ntalkgroup = 7\n\
                 [controlling]\nidentity = 'sip:cf@b'";
    let text =
        SITE.replace("\ngateway_unit", "\nemergency_group = 'sip:g@b'\nfleet = 'u'\ngateway_unit");
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("u"), "1,sip:a@b\n9000,sip:site@b").unwrap();
    let site = Config::parse(&(text + homed), &directory.path().join("iwf.toml")).unwrap().site;
    let member = &site.homed_groups[0].members[0];
    assert_eq!((&member.id, member.units[0].unit(&id("sip:a@b"))), (&id("sip:site@b"), Some(1)));
}

#[test]
fn a_hundred_thousand_units_take_little_more_than_their_text() {
    let rows = (1..=100_000).map(|unit| format!("{unit},sip:u{unit}@mc.example,Unit {unit}\n"));
    let ids = load(String::from_iter(rows)).unwrap();
    assert!((1..=100_000).all(|unit| ids.unit(&ids.user(unit)) == Some(unit)));
    let Fleet { text, rows, by_unit, by_id, .. } = &**ids.fleet.as_ref().unwrap();
    let tables = by_unit.allocation_size() + by_id.allocation_size();
    assert!(text.capacity() + rows.capacity() * size_of::<Row>() + tables < 6 << 20);
}
