//! The short location report of the Location Information Protocol (ETSI TS 100 392-18-1).

use crate::Position;

const PROTOCOL_ID: u32 = 0x0A;
const SHORT_REPORT: u32 = 0;
const LENGTH: usize = 84;
const REASON_EMERGENCY: u8 = 2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct ShortReport {
    /// `None` from a radio with no fix.
    pub position: Option<Position>,
    /// Why it was sent, unless the field holds user data.
    pub reason: Option<u8>,
}

impl ShortReport {
    /// Reads the hex digits of a message of `bits` bits. `None` if it is something else.
    pub fn parse(hex: &str, bits: usize) -> Option<Self> {
        // Some radios count the padding to a whole byte.
        if !(LENGTH..=LENGTH.next_multiple_of(8)).contains(&bits) {
            return None;
        }
        let mut rest = u128::from_str_radix(hex.get(..LENGTH / 4)?, 16).ok()? << (128 - LENGTH);
        let mut take = |width: u32| {
            let field = (rest >> (128 - width)) as u32;
            rest <<= width;
            field
        };
        if take(8) != PROTOCOL_ID || take(2) != SHORT_REPORT {
            return None;
        }
        let _age = take(2);
        let (longitude, latitude) = (take(25), take(24));
        let _error_speed_and_heading = take(3 + 7 + 4);
        let (is_reason, extra) = (take(1) == 0, take(8) as u8);
        // Nobody must be sent to look for a caller at 0 N, 0 E.
        let position = (longitude != 0 || latitude != 0).then(|| Position {
            latitude: degrees(latitude, 24, 180.0),
            longitude: degrees(longitude, 25, 360.0),
        });
        Some(Self { position, reason: is_reason.then_some(extra) })
    }

    pub fn is_emergency(&self) -> bool {
        self.reason == Some(REASON_EMERGENCY)
    }
}

/// A two's complement field of `width` bits that spans `span` degrees.
fn degrees(field: u32, width: u32, span: f64) -> f64 {
    let signed = (field << (32 - width)).cast_signed() >> (32 - width);
    f64::from(signed) * span / f64::from(1_u32 << width)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_decode_in_both_hemispheres() {
        for (hex, longitude, latitude) in
            [("0A0071C72238E39100002", 10.0, 50.0), ("0A0CDDDDE685B05900002", -70.5, -33.25)]
        {
            let report = ShortReport::parse(hex, 84).unwrap();
            let position = report.position.unwrap();
            assert!((position.longitude - longitude).abs() < 2e-5, "{position:?}");
            assert!((position.latitude - latitude).abs() < 2e-5, "{position:?}");
            assert!(report.is_emergency());
        }
    }

    #[test]
    fn user_data_of_2_is_no_emergency() {
        assert_eq!(ShortReport::parse("0A0071C72238E39100102", 84).unwrap().reason, None);
    }

    #[test]
    fn an_emergency_with_no_fix_has_no_position() {
        let report = ShortReport::parse("0A00000000000007FE002", 84).unwrap();
        assert_eq!(report, ShortReport { position: None, reason: Some(2) });
    }

    #[test]
    fn other_messages_are_not_read() {
        assert_eq!(ShortReport::parse("0A4071C72238E39100002", 84), None, "a long report");
        assert_eq!(ShortReport::parse("820071C72238E39100002", 84), None, "text");
        assert_eq!(ShortReport::parse("0A0071C72238E391", 64), None, "cut short");
    }
}
