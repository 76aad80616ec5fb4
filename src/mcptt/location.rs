//! The location report that goes with an alert (TS 24.379 6.2.9.1 and F.3, numbers of TS 23.032).

use lmr_adapters::Position;

use super::xml::{Element, XmlError};

pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-location-info+xml";

const NAMESPACE: &str = "urn:3gpp:ns:mcpttLocationInfo:1.0";
const HALF: u32 = 1 << 23;
const FULL: u32 = 1 << 24;

/// An emergency report. With no position its `CurrentLocation` is empty.
pub fn to_xml(position: Option<Position>) -> String {
    let coordinate = position.map(encode).map_or_else(String::new, |(longitude, latitude)| {
        format!(
            "<CurrentCoordinate>\
             <longitude type=\"Normal\"><threebytes>{longitude}</threebytes></longitude>\
             <latitude type=\"Normal\"><threebytes>{latitude}</threebytes></latitude>\
             </CurrentCoordinate>"
        )
    });
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<location-info xmlns=\"{NAMESPACE}\">\
         <Report ReportType=\"Emergency\"><CurrentLocation>{coordinate}</CurrentLocation></Report>\
         </location-info>"
    )
}

/// The position in a report, if it has one.
pub fn parse(bytes: &[u8]) -> Result<Option<Position>, XmlError> {
    let root = Element::parse(bytes, NAMESPACE, "location-info")?;
    let path = ["Report", "CurrentLocation", "CurrentCoordinate"];
    let Some(coordinate) = path.iter().try_fold(&root, |element, name| element.child(name)) else {
        return Ok(None);
    };
    let number = |name: &str| {
        let invalid = || XmlError::Value(name.to_owned());
        let text = coordinate.child(name).ok_or_else(invalid)?.value(&["threebytes"])?;
        text.parse().ok().filter(|n| *n < FULL).ok_or_else(invalid)
    };
    Ok(Some(decode(number("longitude")?, number("latitude")?)))
}

fn encode(position: Position) -> (u32, u32) {
    let longitude = (position.longitude * f64::from(FULL) / 360.0).floor().rem_euclid(FULL.into());
    let magnitude = ((position.latitude.abs() * f64::from(HALF) / 90.0) as u32).min(HALF - 1);
    (longitude as u32, if position.latitude < 0.0 { HALF + magnitude } else { magnitude })
}

/// Gives the middle of the cell, so that a position passed on keeps its numbers.
fn decode(longitude: u32, latitude: u32) -> Position {
    let east = (f64::from(longitude) + 0.5) * 360.0 / f64::from(FULL);
    let magnitude = (f64::from(latitude % HALF) + 0.5) * 90.0 / f64::from(HALF);
    Position {
        latitude: if latitude >= HALF { -magnitude } else { magnitude },
        longitude: if longitude >= HALF { east - 360.0 } else { east },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coordinates_follow_ts_23_032() {
        let at = |latitude, longitude| encode(Position { latitude, longitude });
        assert_eq!(at(40.7128, -74.0060), (13_328_286, 3_794_707));
        assert_eq!(at(-45.0, 90.0), (1 << 22, HALF + (1 << 22)));
        assert_eq!(at(90.0, 180.0), (HALF, HALF - 1));
    }

    #[test]
    fn wrapped_and_early_bare_numbers_are_read() {
        let xml = format!(
            "<l:location-info xmlns:l='{NAMESPACE}'><l:Report ReportType='Emergency'>\
             <l:TriggerId>1</l:TriggerId><l:CurrentLocation><l:CurrentCoordinate>\
             <l:longitude>13328286</l:longitude>\
             <l:latitude type='Normal'><l:threebytes>3794707</l:threebytes></l:latitude>\
             </l:CurrentCoordinate></l:CurrentLocation></l:Report></l:location-info>"
        );
        let position = parse(xml.as_bytes()).unwrap().unwrap();
        assert!((position.latitude - 40.7128).abs() < 2e-5, "{position:?}");
        assert!((position.longitude + 74.0060).abs() < 2e-5, "{position:?}");
        assert_eq!(encode(position), (13_328_286, 3_794_707));
    }

    #[test]
    fn no_position_is_an_empty_location() {
        assert!(to_xml(None).contains("<CurrentLocation></CurrentLocation>"));
        assert_eq!(parse(to_xml(None).as_bytes()), Ok(None));
    }
}
