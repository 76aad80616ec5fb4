//! `iwf history`.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;
use jiff::Timestamp;

use super::client::{Client, Target};
use super::{Failure, Format, print, printable};
use crate::mcptt::Id;
use crate::record::Entry;
use crate::store::history::{self, Filter, Line, MAX_LIMIT, Moment, Page};
use crate::store::wall_ms;

#[derive(Args)]
pub struct Options {
    /// Only this group
    #[arg(long, value_name = "ID")]
    group: Option<Id>,
    /// Only this user
    #[arg(long, value_name = "ID")]
    user: Option<Id>,
    /// From this time on: 2026-12-20T14:30:00Z, a day in UTC, or an age such as 30m, 12h or 7d
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Moment>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<Moment>,
    /// Only the latest so many lines [default: 100, or all with --csv, --since or --until]
    #[arg(long, value_name = "LINES", value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// Print CSV, which is safe to open in a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    format: Format,
    /// Read this state directory, and ask no gateway
    #[arg(long, value_name = "DIRECTORY")]
    state_dir: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

enum Source {
    Gateway(Client),
    Directory(PathBuf),
}

impl Options {
    pub async fn run(self) -> Result<(), Failure> {
        let lines = match &self.state_dir {
            Some(directory) => self.read(Source::Directory(directory.clone())).await?,
            None => self.ask_or_read().await?,
        };
        if self.csv {
            let rows = lines.iter().map(|line| csv_row(&line.entry));
            return print(
                &rows.fold("time,group,user,what,cause".into(), |all: String, row| {
                    all + "\n" + &row
                }),
            );
        }
        self.format.print(&lines, || match &lines[..] {
            [] => vec!["The history has no such line.".into()],
            lines => lines.iter().map(|line| text_row(&line.entry)).collect(),
        })
    }

    async fn ask_or_read(&self) -> Result<Vec<Line>, Failure> {
        match async { self.read(Source::Gateway(self.target.client()?)).await }.await {
            Err(failure) if failure.is_unreachable() => {
                let directory = self.target.state_dir().ok_or(failure)?;
                note(&format!("no gateway answers, so this is read from {}", directory.display()));
                self.read(Source::Directory(directory)).await
            }
            answer => answer,
        }
    }

    /// Oldest first.
    async fn read(&self, source: Source) -> Result<Vec<Line>, Failure> {
        let Self { since, until, .. } = *self;
        let wants_all = self.csv || since.is_some() || until.is_some();
        let wanted = self.limit.unwrap_or(if wants_all { u32::MAX } else { 100 });
        let (group, user) = (self.group.clone(), self.user.clone());
        let mut filter = Filter { group, user, since, until, ..Filter::default() };
        let mut lines = Vec::new();
        while let left @ 1.. = wanted.saturating_sub(lines.len() as u32) {
            filter.limit = Some(left.min(MAX_LIMIT));
            let page = source.page(&filter).await?;
            lines.extend(page.entries);
            filter.before = page.next;
            if page.next.is_none() {
                break;
            }
        }
        if filter.before.is_some() && self.limit.is_none() {
            note("there are older lines; give --limit or --since");
        }
        lines.reverse();
        Ok(lines)
    }
}

impl Source {
    async fn page(&self, filter: &Filter) -> Result<Page, Failure> {
        match self {
            Self::Directory(directory) => history::read(directory, filter).map_err(Failure::failed),
            Self::Gateway(client) => {
                let query = serde_urlencoded::to_string(filter).map_err(Failure::failed)?;
                client.get(&format!("history?{query}")).await
            }
        }
    }
}

fn note(text: &str) {
    _ = writeln!(io::stderr(), "note: {}", printable(text));
}

fn moment(text: &str) -> Result<Moment, &'static str> {
    let age = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)].into_iter().find_map(
        |(unit, seconds)| {
            Some(i64::from(text.strip_suffix(unit)?.parse::<u32>().ok()?) * seconds * 1000)
        },
    );
    match age {
        Some(age) => Ok(Moment(wall_ms().cast_signed() - age)),
        None => (text.parse().or_else(|_| format!("{text}T00:00:00Z").parse())).map_err(
            |_| "write 2026-12-20T14:30:00Z, 2026-12-20, or an age such as 30m, 12h or 7d",
        ),
    }
}

fn columns(Entry { at_ms, group, user, what, cause }: &Entry) -> [String; 5] {
    let time = Timestamp::from_millisecond(at_ms.cast_signed());
    let id = |id: &Option<Id>| id.as_ref().map(Id::to_string).unwrap_or_default();
    let time = time.map_or_else(|_| at_ms.to_string(), |time| format!("{time:.3}"));
    [time, id(group), id(user), what.clone(), cause.clone()]
}

fn text_row(entry: &Entry) -> String {
    let mut columns = columns(entry);
    columns[4] = format!("({})", entry.cause);
    Vec::from_iter(columns.into_iter().filter(|column| !column.is_empty())).join("  ")
}

fn csv_row(entry: &Entry) -> String {
    columns(entry).map(|column| csv_cell(&column)).join(",")
}

/// An apostrophe goes before what a spreadsheet would run. That includes what follows a semicolon,
/// where the spreadsheets of many countries start a new cell.
fn csv_cell(text: &str) -> String {
    let defuse = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    let text = String::from_iter(printable(text).split_inclusive(';').map(defuse));
    format!("\"{}\"", text.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_can_run_as_a_formula() {
        for (text, cell) in [
            ("=1+1", r#""'=1+1""#),
            ("\t@SUM(A1)", r#""' @SUM(A1)""#),
            ("-2", r#""'-2""#),
            ("drill;+1", r#""drill;'+1""#),
            ("say \"a, b\"\r\n=1", r#""say ""a, b""  =1""#),
            ("MEA 1 -> 2", r#""MEA 1 -> 2""#),
        ] {
            assert_eq!(csv_cell(text), cell);
        }
    }

    #[test]
    fn times_are_read_with_their_offset() {
        assert_eq!(moment("2001-09-09T03:46:40+02:00"), Ok(Moment(1_000_000_000_000)));
        assert_eq!(moment("1970-01-02"), Ok(Moment(86_400_000)));
        assert!(moment("yesterday").is_err());
    }
}
