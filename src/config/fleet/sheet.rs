//! The rows of a fleet list, from CSV as spreadsheets save it.

use csv::{ReaderBuilder, StringRecord};
use encoding_rs::WINDOWS_1252;
use lmr_adapters::UnitId;

use super::Fault;
use crate::config::text;
use crate::mcptt::Id;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many rows of titles and notes may come before the header.
const TITLE_ROWS: usize = 20;
const MAX_ALIAS_CHARS: usize = 128;

/// The headings of each column, in lower case and without punctuation. Those of a later list count
/// only where none of an earlier one is present.
const UNIT: &[&[&str]] = &[&["unit", "unitid", "radioid", "issi", "dmrid"], &["radio"]];
const ID: &[&[&str]] = &[&["mcpttid", "mcpttuserid"], &["userid", "id", "uri"]];
const ALIAS: &[&[&str]] = &[&["alias"], &["name", "callsign"]];

pub struct Sheet {
    /// With `\n` for every line end.
    text: String,
    /// From a `sep=` line.
    delimiter: Option<u8>,
    /// Set if the file was taken for Windows-1252.
    pub first_legacy_line: Option<u32>,
}

pub struct Entry {
    pub line: u32,
    pub unit: UnitId,
    pub id: Option<Id>,
    pub alias: String,
}

struct Layout {
    delimiter: u8,
    /// The header's line; 0 with no header.
    line: u32,
    width: usize,
    unit: usize,
    id: Option<usize>,
    alias: Option<usize>,
}

struct Record<'a> {
    line: u32,
    raw: &'a str,
    cells: StringRecord,
}

impl Sheet {
    pub fn decode(bytes: Vec<u8>) -> Result<Self, Fault> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(Fault::new(0, "it is a workbook; save the sheet as CSV UTF-8"));
        }
        // No mark, no UTF-16, and not one character that is UTF-8 beyond ASCII.
        let is_legacy = !bytes.is_ascii()
            && !bytes.contains(&0)
            && bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii());
        let text = if is_legacy {
            WINDOWS_1252.decode_without_bom_handling(&bytes).0.into_owned()
        } else {
            text::decode(bytes).map_err(|message| Fault::new(0, message))?
        };
        let text = text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
        let first = text.lines().next().unwrap_or_default().trim_matches('"');
        let delimiter = match first.to_ascii_lowercase().as_bytes() {
            [b's', b'e', b'p', b'=', delimiter, ..] if delimiter.is_ascii() => Some(*delimiter),
            _ => None,
        };
        let mut lines = text.lines().zip(1..).filter(|_| is_legacy);
        let first_legacy_line = lines.find(|(line, _)| !line.is_ascii()).map(|(_, line)| line);
        Ok(Self { text, delimiter, first_legacy_line })
    }

    pub fn entries(&self) -> Result<impl Iterator<Item = Result<Entry, Fault>>, Fault> {
        let layout = self.layout()?;
        let header = layout.line;
        let records = self.records(layout.delimiter).filter(move |record| record.line > header);
        Ok(records.map(move |record| {
            self.entry(&layout, &record).map_err(|message| Fault::new(record.line, message))
        }))
    }

    /// The rows that are not empty.
    fn records(&self, delimiter: u8) -> impl Iterator<Item = Record<'_>> {
        let mut reader = ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        let records = std::iter::from_fn(move || {
            let (from, mut cells) = (reader.position().clone(), StringRecord::new());
            // Text in memory, with rows of any length, leaves the reader nothing to fail on.
            reader.read_record(&mut cells).ok()?.then_some(())?;
            let span = self.text.get(from.byte() as usize..reader.position().byte() as usize)?;
            let raw = span.trim_start_matches('\n');
            let line = from.line() as u32 + (span.len() - raw.len()) as u32;
            Some(Record { line, raw: raw.trim_end_matches('\n'), cells })
        });
        records.filter(|it| it.width() > 0 && (it.line > 1 || self.delimiter.is_none()))
    }

    fn layout(&self) -> Result<Layout, Fault> {
        let delimiters =
            if self.delimiter.is_some() { self.delimiter.as_slice() } else { &DELIMITERS };
        let headed = delimiters.iter().filter_map(|&delimiter| {
            self.records(delimiter).take(TITLE_ROWS + 1).find_map(|it| it.as_header(delimiter))
        });
        let mut found: Vec<_> = headed.collect::<Result<_, _>>()?;
        if found.is_empty() {
            found.extend(delimiters.iter().filter_map(|&it| self.records(it).next()?.as_first(it)));
        }
        match (found.pop(), found.pop()) {
            (Some(layout), None) => Ok(layout),
            (Some(layout), Some(_)) => Err(Fault::new(
                layout.line.max(1),
                "it has two kinds of separator; name the right one in a first line such as sep=;",
            )),
            (None, _) => Err(Fault::new(
                0,
                "no row names the columns; begin the list with unit,MCPTT ID,alias",
            )),
        }
    }

    fn entry(&self, layout: &Layout, record: &Record<'_>) -> Result<Entry, String> {
        let cell = |column: Option<usize>| column.map_or("", |column| record.cell(column));
        let (id, alias, separator) = (cell(layout.id), cell(layout.alias), layout.delimiter.into());
        let has_swallowed_rows = record.raw.contains('\n')
            && (record.raw.matches('"').count() % 2 == 1
                || alias.lines().skip(1).any(|line| line.contains::<char>(separator)));
        if has_swallowed_rows {
            return Err("a quotation mark is not closed on this line; close or remove it".into());
        }
        if record.width() > layout.width {
            let remedy = format!("put text that has a {separator:?} in \"double quotes\"");
            return Err(format!("the row has more cells than there are columns; {remedy}"));
        }
        let unit = unit(record.cell(layout.unit))?;
        let is_uri = |cell: &str| cell.to_ascii_lowercase().trim().starts_with("sip:");
        if layout.id.is_none() && record.cells.iter().any(is_uri) {
            return Err("the row has a URI in an unknown column; head that column MCPTT ID".into());
        }
        if self.first_legacy_line.is_some() && !id.is_ascii() {
            return Err(format!("{id:?} depends on the code page; save the file as CSV UTF-8"));
        }
        let id = (!id.is_empty()).then(|| id.parse()).transpose().map_err(|cause| {
            format!("{id:?} is no MCPTT ID: {cause}; write it like sip:engine1@mc.example")
        })?;
        let alias = Vec::from_iter(alias.split_whitespace()).join(" ");
        if alias.chars().count() > MAX_ALIAS_CHARS {
            return Err(format!("the alias is over {MAX_ALIAS_CHARS} characters; shorten it"));
        }
        Ok(Entry { line: record.line, unit, id, alias })
    }
}

impl Record<'_> {
    fn cell(&self, column: usize) -> &str {
        let is_blank = |c: char| c.is_whitespace() || c == '\u{200b}';
        let cell = self.cells.get(column).unwrap_or_default();
        // After a space, the reader takes quotation marks for text.
        let quoted = cell.strip_prefix(' ').and_then(|it| it.trim().strip_prefix('"'));
        quoted.and_then(|it| it.strip_suffix('"')).unwrap_or(cell).trim_matches(is_blank)
    }

    /// Without the empty cells at its end.
    fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&it| !self.cell(it).is_empty()).map_or(0, |last| last + 1)
    }

    fn as_header(&self, delimiter: u8) -> Option<Result<Layout, Fault>> {
        let plain = |cell: &str| cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        let headings = Vec::from_iter(self.cells.iter().map(plain));
        let [unit, id, alias] = [UNIT, ID, ALIAS].map(|ranks| {
            let named = |names: &&[&str]| {
                Vec::from_iter((0..headings.len()).filter(|&it| names.contains(&&*headings[it])))
            };
            ranks.iter().map(named).find(|columns| !columns.is_empty()).unwrap_or_default()
        });
        if unit.is_empty() || (id.is_empty() && alias.is_empty()) {
            return None;
        }
        if let Some([a, b]) = [&unit, &id, &alias].iter().find_map(|it| it.first_chunk()) {
            let (a, b) = (self.cell(*a), self.cell(*b));
            let message = format!("the columns {a:?} and {b:?} mean the same; rename one");
            return Some(Err(Fault::new(self.line, message)));
        }
        let (line, width) = (self.line, self.cells.len());
        let (id, alias) = (id.first().copied(), alias.first().copied());
        Some(Ok(Layout { delimiter, line, width, unit: unit[0], id, alias }))
    }

    /// With no header, the columns are unit, MCPTT ID and alias.
    fn as_first(&self, delimiter: u8) -> Option<Layout> {
        let layout = Layout { delimiter, line: 0, width: 3, unit: 0, id: Some(1), alias: Some(2) };
        (self.cells.len() > 1 && unit(self.cell(0)).is_ok()).then_some(layout)
    }
}

fn unit(cell: &str) -> Result<UnitId, String> {
    // A spreadsheet may write 1001.0, or '1001 for text. But 1.000 may be one or a thousand.
    let number = cell.strip_prefix('\'').unwrap_or(cell);
    let (whole, fraction) = number.split_once(['.', ',']).unwrap_or((number, ""));
    let is_whole =
        fraction.bytes().all(|it| it == b'0') && (fraction.len() != 3 || whole.len() > 3);
    whole.parse().ok().filter(|_| is_whole).ok_or_else(|| match cell {
        "" => "the unit is missing; add it, or remove the row".into(),
        _ => format!("{cell:?} is no unit; write the radio ID in plain decimal digits, as in 1001"),
    })
}
