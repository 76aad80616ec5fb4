//! `[history]`: how much of the journal is kept.

use super::table::Table;
use crate::store::Retention;

pub fn read(mut table: Table<'_>) -> Retention {
    let default = Retention::default();
    let days = table.within("keep_days", 1..=3660).unwrap_or(default.days);
    let entries = table.within("keep_entries", 1000..=2_000_000).unwrap_or(default.entries);
    table.finish();
    Retention { days, entries }
}
