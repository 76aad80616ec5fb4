//! Takes a table apart key by key, and notes each problem under the key's full name.

use std::cell::RefCell;
use std::fmt::Display;
use std::hash::{DefaultHasher, Hash};
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use config::{Map, Value, ValueKind};
use serde::de::{self, DeserializeOwned, Deserializer, Visitor};

use super::problem::suggest;
use super::value::{Mismatch, Typed};
use super::{Error, Overrides, Problem, text};

/// What all tables of a file share.
pub struct Reader {
    file: PathBuf,
    overrides: Overrides,
    problems: RefCell<Vec<Problem>>,
    warnings: RefCell<Vec<Problem>>,
}

impl Reader {
    pub fn new(file: &Path, overrides: Overrides) -> Self {
        let (problems, warnings) = Default::default();
        Self { file: file.into(), overrides, problems, warnings }
    }

    pub fn root(&self, entries: Map<String, Value>) -> Table<'_> {
        let (name, asked, given, relocated) = Default::default();
        Table { reader: self, name, entries, asked, given, relocated, digest: None }
    }

    /// What was read, with the warnings; or all the problems.
    pub fn finish<T>(self, read: Option<T>) -> Result<(T, Vec<Problem>), Error> {
        let (problems, mut warnings) = (self.problems.into_inner(), self.warnings.into_inner());
        let ignored = "this environment variable matches no key, and is ignored";
        warnings.extend(self.overrides.unused().map(|name| Problem::new(name, ignored)));
        match read {
            Some(read) if problems.is_empty() => Ok((read, warnings)),
            _ => Err(Error { file: self.file, problems }),
        }
    }
}

pub struct Table<'r> {
    reader: &'r Reader,
    /// Such as `peer[county]`; empty at the top.
    name: String,
    /// What has not been taken yet.
    entries: Map<String, Value>,
    asked: Vec<&'static str>,
    given: Vec<&'static str>,
    /// Paths that [`Table::relocate`] has put right.
    relocated: Map<&'static str, Value>,
    /// While it is set, it sums up the values that are taken.
    pub digest: Option<DefaultHasher>,
}

impl<'r> Table<'r> {
    /// The full name of a key.
    pub fn key(&self, key: &str) -> String {
        let dot = if self.name.is_empty() || key.is_empty() { "" } else { "." };
        format!("{}{dot}{key}", self.name)
    }

    pub fn problem(&self, key: &str, message: impl Into<String>) {
        self.problem_at(self.key(key), message);
    }

    /// Notes a problem with a key of any table, given by its full name.
    pub fn problem_at(&self, mut key: String, message: impl Into<String>) {
        if let Some(variable) = self.reader.overrides.get(&key) {
            key = format!("{key} (set by {})", variable.name);
        }
        self.reader.problems.borrow_mut().push(Problem::new(key, message));
    }

    pub fn warn(&self, key: &str, message: impl Into<String>) {
        self.reader.warnings.borrow_mut().push(Problem::new(self.key(key), message));
    }

    /// Whether the key is set, well or badly.
    pub fn has(&mut self, key: &'static str) -> bool {
        self.asked.push(key);
        self.given.contains(&key)
            || self.entries.contains_key(key)
            || self.overridden(key).is_some()
    }

    /// Whether a table is set, in the file or by a variable for one of its keys.
    pub fn has_table(&mut self, key: &'static str) -> bool {
        self.has(key) || self.reader.overrides.reach_into(&self.key(key))
    }

    pub fn overridden(&self, key: &str) -> Option<&'r str> {
        let overrides = Some(&self.reader.overrides).filter(|overrides| !overrides.is_empty())?;
        overrides.get(&self.key(key)).map(|variable| &*variable.value)
    }

    /// Notes a problem unless the key is set.
    pub fn expect(&mut self, key: &'static str, example: &str) {
        if !self.has(key) {
            self.problem(key, format!("it is missing; add it, as in {key} = {example}"));
        }
    }

    pub fn optional<T: DeserializeOwned>(&mut self, key: &'static str) -> Option<T> {
        let value = self.take(key)?;
        T::deserialize(Typed::new(value)).map_err(|mismatch| self.mismatch(key, mismatch)).ok()
    }

    pub fn required<T: DeserializeOwned>(&mut self, key: &'static str, example: &str) -> Option<T> {
        self.expect(key, example);
        self.optional(key)
    }

    /// Text in a form of its own, such as a URI.
    pub fn parsed<T: FromStr<Err: Display>>(
        &mut self,
        key: &'static str,
        example: &str,
    ) -> Option<T> {
        let text: String = self.optional(key)?;
        let refuse = |cause| format!("{text:?} is refused: {cause}; write it like {example}");
        text.parse().map_err(|cause| self.problem(key, refuse(cause))).ok()
    }

    pub fn required_parsed<T: FromStr<Err: Display>>(
        &mut self,
        key: &'static str,
        example: &str,
    ) -> Option<T> {
        self.expect(key, example);
        self.parsed(key, example)
    }

    pub fn listen_address(&mut self, key: &'static str, port: u16) -> Option<SocketAddr> {
        self.parsed(key, &format!("\"127.0.0.1:{port}\" or \"[::1]:{port}\", with an IP address"))
    }

    pub fn within<T>(&mut self, key: &'static str, range: RangeInclusive<T>) -> Option<T>
    where
        T: DeserializeOwned + PartialOrd + Display,
    {
        let value = self.optional(key)?;
        if !range.contains(&value) {
            let (min, max) = range.into_inner();
            self.problem(key, format!("{value} is out of range; write from {min} to {max}"));
            return None;
        }
        Some(value)
    }

    /// A time of up to a day, with fractions.
    pub fn seconds(&mut self, key: &'static str) -> Option<Duration> {
        Duration::try_from_secs_f64(self.within(key, 0.0..=86_400.0)?).ok()
    }

    /// Reads a key as [`Table::path`] does, and leaves the result for [`Table::fields`].
    pub fn relocate(&mut self, key: &'static str, example: &str) {
        self.expect(key, &format!("{example:?}"));
        // After a problem the example stands in, so that the other keys are still checked.
        let path = self.path(key).unwrap_or_else(|| example.into());
        self.relocated.insert(key, path.to_string_lossy().into_owned().into());
    }

    /// Reads the file that `file_key` names, if any, and leaves its one line for [`Table::fields`]
    /// as the value of `key`. A variable for either key overrides the other key too.
    pub fn secret_from_file(&mut self, key: &'static str, file_key: &'static str) {
        let Some(path) = self.path(file_key) else { return };
        match (self.overridden(key), self.overridden(file_key)) {
            (Some(_), None) => return,
            (None, Some(_)) => {}
            _ if self.has(key) => {
                return self.problem(file_key, format!("`{key}` is set too; keep only one"));
            }
            _ => {}
        }
        let secret =
            text::read(&path).map_err(|error| error.to_string()).and_then(|text| {
                match text.trim_end_matches(['\r', '\n']) {
                    line if !line.is_empty() && !line.contains('\n') => Ok(line.to_owned()),
                    _ => Err(format!(
                        "{} must hold the {key} on one line, and no more",
                        path.display()
                    )),
                }
            });
        // After a problem the key's name stands in, so that the other keys are still checked.
        let secret = secret.map_err(|fault| self.problem(file_key, fault)).unwrap_or(key.into());
        self.relocated.insert(key, secret.into());
    }

    /// A path, taken as relative to the file.
    pub fn path(&mut self, key: &'static str) -> Option<PathBuf> {
        let path: String = self.optional(key)?;
        // TOML has already turned the `\t` of "C:\temp" into a tab.
        if path.contains(|c: char| c == '\\' || c.is_control()) {
            self.problem(key, "the path has a backslash; write it with /, as in \"/var/lib/iwf\"");
        } else if path.is_empty() {
            self.problem(key, "the path is empty; write one, or remove the key");
        } else {
            return Some(self.beside_file(&path));
        }
        None
    }

    pub fn beside_file(&self, path: &str) -> PathBuf {
        self.reader.file.parent().unwrap_or(Path::new("")).join(path)
    }

    /// The table under `key`; an empty one if there is none.
    pub fn table(&mut self, key: &'static str) -> Self {
        let entries = match self.take_from_file(key).map(|value| value.kind) {
            Some(ValueKind::Table(entries)) => entries,
            None => Map::new(),
            Some(_) => {
                self.problem(key, format!("it must be one table; write [{}]", self.header(key)));
                Map::new()
            }
        };
        Self { name: self.key(key), ..self.reader.root(entries) }
    }

    /// The tables under `[[key]]`, each called after its `name` or `id`, or else its number.
    pub fn tables(&mut self, key: &'static str) -> Vec<Self> {
        let items = match self.take_from_file(key) {
            Some(Value { kind: ValueKind::Array(items), .. }) => items,
            None => Vec::new(),
            Some(single) => {
                self.not_a_list(key);
                Vec::from_iter(matches!(single.kind, ValueKind::Table(_)).then_some(single))
            }
        };
        let table = |(index, item): (usize, Value)| {
            let entries = item.into_table().map_err(|_| self.not_a_list(key)).ok()?;
            let label = match entries.get("name").or(entries.get("id")).map(|value| &value.kind) {
                Some(ValueKind::String(label)) => label.replace(char::is_control, " "),
                _ => format!("#{}", index + 1),
            };
            Some(Self { name: format!("{}[{label}]", self.key(key)), ..self.reader.root(entries) })
        };
        items.into_iter().enumerate().filter_map(table).collect()
    }

    /// The `name` of a peer or a radio, which none of `taken` may have.
    pub fn name<'a>(&mut self, mut taken: impl Iterator<Item = &'a str>) -> String {
        let Some(name) = self.required::<String>("name", "\"north\"") else { return String::new() };
        if name.trim().is_empty() || name.contains(char::is_control) {
            self.problem("name", "it must be printable text; write one such as \"north\"");
        } else if taken.any(|other| other == name) {
            self.problem("name", format!("{name:?} is used twice; give each its own name"));
        }
        name
    }

    /// Takes the keys that the struct `T` has.
    pub fn fields<T: DeserializeOwned>(&mut self) -> Option<T> {
        T::deserialize(Fields(self)).map_err(|mismatch| self.mismatch("", mismatch)).ok()
    }

    /// Refuses the keys that nobody asked for.
    pub fn finish(mut self) {
        let mut unknown = Vec::from_iter(self.entries.keys());
        unknown.sort();
        self.asked.sort_unstable();
        self.asked.dedup();
        for key in unknown {
            let remedy = suggest(key, self.asked.iter().copied());
            self.problem(&key.escape_debug().to_string(), format!("unknown key; {remedy}"));
        }
    }

    fn take(&mut self, key: &'static str) -> Option<Value> {
        let from_file = self.take_from_file(key);
        let value = self
            .relocated
            .remove(key)
            .or_else(|| self.overridden(key).map(Value::from))
            .or(from_file)?;
        if let Some(digest) = &mut self.digest {
            (key, value.clone().try_deserialize::<serde_json::Value>().ok()).hash(digest);
        }
        Some(value)
    }

    fn take_from_file(&mut self, key: &'static str) -> Option<Value> {
        self.asked.push(key);
        let value = self.entries.remove(key)?;
        self.given.push(key);
        Some(value)
    }

    fn mismatch(&self, key: &str, mismatch: Mismatch) {
        let parts = [key, mismatch.key.as_deref().unwrap_or_default()];
        self.problem(parts.join(".").trim_matches('.'), mismatch.message);
    }

    fn not_a_list(&self, key: &str) {
        self.problem(key, format!("it must be a list of tables; write [[{}]]", self.header(key)));
    }

    /// What stands between the brackets of a table's header.
    fn header(&self, key: &str) -> String {
        match self.name.split('[').next() {
            Some("") | None => key.into(),
            Some(parent) => format!("{parent}.{key}"),
        }
    }
}

/// Learns a struct's keys from serde, and hands it those alone.
struct Fields<'t, 'r>(&'t mut Table<'r>);

impl<'de> Deserializer<'de> for Fields<'_, '_> {
    type Error = Mismatch;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let entries = keys.iter().filter_map(|&key| Some((key.to_owned(), self.0.take(key)?)));
        Typed::new(Value::new(None, ValueKind::Table(entries.collect()))).deserialize_any(visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _visitor: V) -> Result<V::Value, Mismatch> {
        Err(de::Error::custom("only a plain struct can be read from a table's keys"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
