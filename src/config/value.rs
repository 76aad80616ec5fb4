//! Gives a value its type.
//!
//! The `config` crate's own conversions guess: to them `101.6` is talkgroup 102 and `7` is true.
//! Here only text converts, since an environment variable has no other form. No message quotes a
//! value of the wrong type, as it could be a secret.

use config::{Value, ValueKind};
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserializer, Expected, IntoDeserializer, Unexpected, Visitor};

use super::problem::suggest;

/// Why a value does not fit, with the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Mismatch {
    /// The key inside the value, if it is a table.
    pub key: Option<String>,
    pub message: String,
}

impl de::Error for Mismatch {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Self { key: None, message: message.to_string() }
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Bool(_) => "true or false",
            Unexpected::Signed(_) | Unexpected::Unsigned(_) => "a number",
            Unexpected::Float(_) => "a number with a fraction",
            Unexpected::Str(_) => "text",
            Unexpected::Seq => "a list",
            Unexpected::Map => "a table",
            _ => "of another type",
        };
        Self::custom(format!("the value is {found}; write {}", in_words(expected)))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::custom(format!("{found} does not fit; write {}", in_words(expected)))
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format!("{word:?} is not known; {}", suggest(word, known.iter().copied())))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format!("unknown key; {}", suggest(key, known.iter().copied())))
    }

    fn missing_field(key: &'static str) -> Self {
        Self { key: Some(key.into()), message: format!("it is missing; add {key} = ...") }
    }
}

fn in_words(expected: &dyn Expected) -> String {
    let expected = expected.to_string();
    match expected.as_str() {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" => "a whole number that is not negative",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" | "path string" => "text in \"double quotes\"",
        "a sequence" => "a list in [brackets]",
        other if other.starts_with("struct ") => "a table, as in { key = value }",
        other => other,
    }
    .into()
}

/// A value under its key, as a serde deserializer.
pub struct Typed {
    key: Option<String>,
    kind: ValueKind,
}

impl Typed {
    pub fn new(value: Value) -> Self {
        Self { key: None, kind: value.kind }
    }

    /// Reads text as `convert` says, and anything else as it is.
    fn convert<'de, V: Visitor<'de>>(
        mut self,
        visitor: V,
        convert: impl FnOnce(&str) -> Option<ValueKind>,
    ) -> Result<V::Value, Mismatch> {
        if let ValueKind::String(text) = &self.kind
            && let Some(kind) = convert(text.trim())
        {
            self.kind = kind;
        }
        self.deserialize_any(visitor)
    }
}

fn under(key: Option<String>, mut mismatch: Mismatch) -> Mismatch {
    mismatch.key = match (key, mismatch.key) {
        (Some(outer), Some(inner)) => Some(format!("{outer}.{inner}")),
        (outer, inner) => outer.or(inner),
    };
    mismatch
}

fn integer(text: &str) -> Option<ValueKind> {
    let number = text.strip_prefix("0x").map_or(text.parse(), |hex| i64::from_str_radix(hex, 16));
    number.ok().map(ValueKind::I64)
}

fn list(text: &str) -> Option<ValueKind> {
    let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
    Some(ValueKind::Array(items.map(Value::from).collect()))
}

macro_rules! converting {
    ($($($method:ident)+ => $convert:expr;)+) => {$($(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
            self.convert(visitor, $convert)
        }
    )+)+};
}

impl<'de> Deserializer<'de> for Typed {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.kind {
            ValueKind::Nil => visitor.visit_unit(),
            ValueKind::Boolean(value) => visitor.visit_bool(value),
            ValueKind::I64(value) => visitor.visit_i64(value),
            ValueKind::U64(value) => visitor.visit_u64(value),
            ValueKind::I128(value) => visitor.visit_i128(value),
            ValueKind::U128(value) => visitor.visit_u128(value),
            ValueKind::Float(value) => visitor.visit_f64(value),
            ValueKind::String(value) => visitor.visit_string(value),
            ValueKind::Array(items) => {
                SeqDeserializer::new(items.into_iter().map(Self::new)).deserialize_any(visitor)
            }
            ValueKind::Table(entries) => {
                let entry = |(key, value): (String, Value)| {
                    (key.clone(), Self { key: Some(key), kind: value.kind })
                };
                MapDeserializer::new(entries.into_iter().map(entry)).deserialize_any(visitor)
            }
        }
        .map_err(|mismatch| under(self.key, mismatch))
    }

    converting! {
        deserialize_bool => |text| text.parse().ok().map(ValueKind::Boolean);
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 => integer;
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 => integer;
        deserialize_f32 deserialize_f64 => |text| text.parse().ok().map(ValueKind::Float);
        deserialize_seq => list;
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        match self.kind {
            ValueKind::String(word) => visitor.visit_enum(word.into_deserializer()),
            _ => Err(de::Error::custom(format!("write one of \"{}\"", variants.join("\", \"")))),
        }
        .map_err(|mismatch| under(self.key, mismatch))
    }

    serde::forward_to_deserialize_any! {
        char str string bytes byte_buf unit unit_struct tuple tuple_struct map struct identifier
        ignored_any
    }
}

impl IntoDeserializer<'_, Mismatch> for Typed {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
