//! Puts packets back in order. Only those behind a gap wait.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// How long a missing packet is waited for.
const PATIENCE: Duration = Duration::from_millis(60);
/// A number further than this from the expected one starts a new count.
const WINDOW: u16 = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub source: u32,
    pub number: u16,
}

#[derive(Debug)]
pub(super) struct Sequencer<T> {
    /// The place of the first slot.
    next: Option<Place>,
    /// Each with its time of arrival. The last is never empty.
    slots: VecDeque<Option<(Instant, T)>>,
    ready: VecDeque<T>,
    /// Duplicates, and packets that came after their turn.
    pub late: u64,
}

impl<T> Sequencer<T> {
    pub fn new() -> Self {
        Self { next: None, slots: VecDeque::new(), ready: VecDeque::new(), late: 0 }
    }

    pub fn push(&mut self, now: Instant, place: Option<Place>, item: T) {
        let Some(place) = place else {
            self.restart();
            self.next = Some(Place { source: 0, number: 1 });
            return self.ready.push_back(item);
        };
        let ahead = (self.next.filter(|next| next.source == place.source))
            .map(|next| place.number.wrapping_sub(next.number));
        let slot = match ahead {
            Some(ahead) if ahead < WINDOW => usize::from(ahead),
            Some(ahead) if ahead.wrapping_neg() <= WINDOW => return self.late += 1,
            _ => {
                self.restart();
                self.next = Some(place);
                0
            }
        };
        if self.slots.len() <= slot {
            self.slots.resize_with(slot + 1, || None);
        }
        self.late += u64::from(self.slots[slot].is_some());
        self.slots[slot].get_or_insert((now, item));
    }

    /// Gives up on what is missing, and takes any number next.
    pub fn restart(&mut self) {
        self.ready.extend(self.slots.drain(..).flatten().map(|(_, item)| item));
        self.next = None;
    }

    pub fn pop(&mut self, now: Instant) -> Option<T> {
        if let Some(item) = self.ready.pop_front() {
            return Some(item);
        }
        while self.slots.front()?.is_some() || self.poll_timeout()? <= now {
            let next = self.next.as_mut()?;
            next.number = next.number.wrapping_add(1);
            if let Some((_, item)) = self.slots.pop_front()? {
                return Some(item);
            }
        }
        None
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.slots.iter().flatten().map(|(arrived, _)| *arrived + PATIENCE).min()
    }
}
