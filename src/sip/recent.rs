//! A table that forgets.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::MAX_FINISHED;

/// Keeps each entry for the same time, so that a queue does the work of a timer for each.
/// When it is full, the oldest entry makes room.
#[derive(Debug)]
pub struct Recent<V> {
    entries: HashMap<u64, V>,
    expiries: VecDeque<(Instant, u64)>,
    lifetime: Duration,
}

impl<V> Recent<V> {
    pub fn new(lifetime: Duration) -> Self {
        Self { entries: HashMap::new(), expiries: VecDeque::new(), lifetime }
    }

    pub fn get(&self, key: u64) -> Option<&V> {
        self.entries.get(&key)
    }

    pub fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        self.entries.get_mut(&key)
    }

    /// Returns whether the key is new.
    pub fn insert(&mut self, now: Instant, key: u64, value: V) -> bool {
        if self.entries.insert(key, value).is_some() {
            return false;
        }
        if self.expiries.len() == MAX_FINISHED
            && let Some((_, oldest)) = self.expiries.pop_front()
        {
            self.entries.remove(&oldest);
        }
        self.expiries.push_back((now + self.lifetime, key));
        true
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some((_, key)) = self.expiries.pop_front_if(|(at, _)| *at <= now) {
            self.entries.remove(&key);
        }
        // Give back what a burst took.
        if self.expiries.capacity() > 1024.max(8 * self.expiries.len()) {
            self.expiries.shrink_to_fit();
            self.entries.shrink_to_fit();
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
