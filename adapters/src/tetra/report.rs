//! The lines that start with `+`: their fields, in the order of ETSI EN 300 392-5.

use std::str::FromStr;

/// A short subscriber identity: a radio or a group.
pub(super) type Ssi = u32;
/// The radio's number for one call, or for one message that it sends.
pub(super) type Instance = u32;

pub(super) const MAX_SSI: Ssi = 0xFF_FFFF;
pub(super) const EMERGENCY_STATUS: u16 = 0;
pub(super) const EMERGENCY_PRIORITY: u8 = 15;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Report {
    /// `+CME ERROR`, with its number unless the radio uses words.
    Error(Option<u16>),
    /// `+CNUMF`: the donor's own identity.
    Identity(Ssi),
    /// `+CREG`.
    Registration(u8),
    /// `+CTSDSR`: the data follows on the next line.
    Data(DataHeader),
    /// `+CMGS`: a message of ours. `failed` is `None` while it is only queued.
    Delivery { instance: Instance, failed: Option<bool> },
    /// `+CTICN`.
    Incoming(Incoming),
    /// News of a call that is under way.
    Call(Instance, CallNews),
    /// Well formed, and of no use here.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct DataHeader {
    pub service: u8,
    pub caller: Option<Ssi>,
    pub called: Option<Ssi>,
    pub bits: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Incoming {
    pub instance: Instance,
    pub caller: Option<Ssi>,
    pub called: Option<Ssi>,
    pub point_to_point: bool,
    pub priority: Option<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum CallNews {
    /// `+CTOCP`.
    Proceeding,
    /// `+CTCC`.
    Connected,
    /// `+CTXG` with grant 0.
    FloorOurs,
    /// `+CTXG` or `+CTXI` with grant 3.
    FloorTaken(Option<Ssi>),
    /// `+CTXG` with grant 2.
    FloorQueued,
    /// `+CTXG` with grant 1, any other `+CTXI`, or `+CTXW`.
    FloorRefused,
    /// `+CDTXC`.
    FloorFree,
    /// `+CTCR`.
    Released,
}

/// A report with a field that cannot be what the radio sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Malformed;

impl Report {
    /// Reads `+name: values`.
    pub fn parse(name: &str, values: &str) -> Result<Self, Malformed> {
        let fields = Fields(values);
        let call = |news| Ok(Self::Call(fields.required(0)?, news));
        match name {
            "CME ERROR" => Ok(Self::Error(fields.required(0).ok())),
            // The other kinds are groups and network gateways.
            "CNUMF" if matches!(fields.text(0), Some("0" | "6")) => {
                fields.identity(1)?.map(Self::Identity).ok_or(Malformed)
            }
            "CREG" => fields.required(0).map(Self::Registration),
            "CTSDSR" => DataHeader::parse(fields).map(Self::Data),
            "CMGS" => Ok(Self::Delivery {
                instance: fields.required(0)?,
                failed: fields.text(1).map(|state| state == "5"),
            }),
            "CTICN" => Incoming::parse(fields).map(Self::Incoming),
            "CTOCP" => call(CallNews::Proceeding),
            "CTCC" => call(CallNews::Connected),
            "CTXG" | "CTXI" => match fields.required::<u8>(1)? {
                3 => call(CallNews::FloorTaken(fields.identity(5)?)),
                _ if name == "CTXI" => call(CallNews::FloorRefused),
                0 => call(CallNews::FloorOurs),
                1 => call(CallNews::FloorRefused),
                2 => call(CallNews::FloorQueued),
                _ => Ok(Self::Other),
            },
            "CTXW" => call(CallNews::FloorRefused),
            "CDTXC" => call(CallNews::FloorFree),
            "CTCR" => call(CallNews::Released),
            _ => Ok(Self::Other),
        }
    }
}

impl DataHeader {
    fn parse(fields: Fields<'_>) -> Result<Self, Malformed> {
        let (caller, called, bits) = match fields.0.split(',').count() {
            count @ (3 | 4) => (None, fields.identity(1)?, fields.required(count - 1)?),
            6 | 7 => (fields.identity(1)?, fields.identity(3)?, fields.required(5)?),
            _ => return Err(Malformed),
        };
        Ok(Self { service: fields.required(0)?, caller, called, bits })
    }
}

impl Incoming {
    fn parse(fields: Fields<'_>) -> Result<Self, Malformed> {
        let (_status, _service): (u8, u8) = (fields.required(1)?, fields.required(2)?);
        let priority = fields.optional(12)?;
        if priority > Some(EMERGENCY_PRIORITY) {
            return Err(Malformed);
        }
        Ok(Self {
            instance: fields.required(0)?,
            caller: fields.identity(4)?,
            called: fields.identity(11)?,
            point_to_point: fields.text(8) == Some("0"),
            priority,
        })
    }
}

#[derive(Clone, Copy)]
struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    /// `None` if the field is empty or missing.
    fn text(self, index: usize) -> Option<&'a str> {
        let field = self.0.split(',').nth(index)?.trim_matches([' ', '"']);
        (!field.is_empty()).then_some(field)
    }

    fn optional<T: FromStr>(self, index: usize) -> Result<Option<T>, Malformed> {
        self.text(index).map(|text| text.parse().or(Err(Malformed))).transpose()
    }

    fn required<T: FromStr>(self, index: usize) -> Result<T, Malformed> {
        self.optional(index)?.ok_or(Malformed)
    }

    /// Goes by length, since radios give identity types that do not fit the value.
    fn identity(self, index: usize) -> Result<Option<Ssi>, Malformed> {
        let Some(number) = self.optional::<u64>(index)? else { return Ok(None) };
        let ssi = match self.text(index).map_or(0, str::len) {
            ..=8 => number,
            // Country and network, then eight digits of SSI.
            14..=17 => number % 100_000_000,
            _ => return Err(Malformed),
        };
        Ssi::try_from(ssi).ok().filter(|&ssi| ssi <= MAX_SSI).map(Some).ok_or(Malformed)
    }
}
