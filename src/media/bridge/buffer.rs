//! Speech that waits for a floor or a transmitter, and catches up in the talker's pauses.

use std::collections::VecDeque;

use lmr_adapters::Frame;

/// 30 s. Later speech is dropped while it is full, since the first words say most.
const CAPACITY: usize = 1500;
/// A pause keeps this many frames, so that words stay apart.
const SHORTEST_PAUSE: usize = 5;
/// This many quiet frames stay before a word, since its onset can be as faint as the noise.
const ONSET: usize = 2;
/// About -55 dBFS.
const SILENCE: f32 = 60.0;

#[derive(Debug)]
pub(super) struct Buffer {
    /// Each with its level.
    frames: VecDeque<(Frame, f32)>,
    quietest: f32,
    loudest: f32,
    /// How many quiet frames in a row have been given out.
    pause: usize,
}

impl Default for Buffer {
    fn default() -> Self {
        Self { frames: VecDeque::new(), quietest: f32::MAX, loudest: 0.0, pause: SHORTEST_PAUSE }
    }
}

impl Buffer {
    /// Gives false if there was no room.
    pub fn push(&mut self, frame: Frame) -> bool {
        let (level, has_room) = (frame.level(), self.frames.len() < CAPACITY);
        (self.quietest, self.loudest) = (self.quietest.min(level), self.loudest.max(level));
        if has_room {
            self.frames.push_back((frame, level));
        }
        has_room
    }

    /// The next frame. While more than `slack` wait, the middle of a pause is skipped.
    pub fn pop(&mut self, slack: usize) -> Option<Frame> {
        while self.frames.len() > slack.max(ONSET)
            && self.is_pausing()
            && self.frames.iter().take(ONSET + 1).all(|(_, level)| self.is_quiet(*level))
        {
            self.frames.pop_front();
        }
        let (frame, level) = self.frames.pop_front()?;
        self.pause = if self.is_quiet(level) { self.pause + 1 } else { 0 };
        Some(frame)
    }

    /// Whether what was last given out is the middle of a pause.
    pub fn is_pausing(&self) -> bool {
        self.pause >= SHORTEST_PAUSE
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Gives how many frames were lost by it.
    pub fn clear(&mut self) -> u64 {
        std::mem::take(self).frames.len() as u64
    }

    /// Silence, or the channel's own noise if speech stands well above that.
    fn is_quiet(&self, level: f32) -> bool {
        level <= SILENCE || level <= 2.0 * self.quietest && 8.0 * level < self.loudest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Buffers runs of frames at a level, and gives the runs that come out.
    fn drained(runs: &[(i16, usize)]) -> Vec<(i16, usize)> {
        let mut buffer = Buffer::default();
        for &(level, count) in runs {
            (0..count).for_each(|_| _ = buffer.push([level; Frame::SAMPLES].into()));
        }
        let levels: Vec<_> = std::iter::from_fn(|| buffer.pop(3)).map(|frame| frame[0]).collect();
        levels.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect()
    }

    #[test]
    fn a_backlog_shortens_pauses_and_keeps_every_word() {
        for noise in [0, 300] {
            let heard =
                drained(&[(noise, 20), (5000, 10), (noise, 30), (900, 10), (noise, 4), (5000, 10)]);
            assert_eq!(
                heard,
                [(noise, 2), (5000, 10), (noise, 7), (900, 10), (noise, 4), (5000, 10)]
            );
        }
    }

    #[test]
    fn a_faint_steady_signal_is_not_a_pause() {
        assert_eq!(drained(&[(200, 100)]), [(200, 100)]);
    }

    #[test]
    fn a_full_buffer_keeps_the_first_words() {
        assert_eq!(drained(&[(1000, CAPACITY), (2000, 5)]), [(1000, CAPACITY)]);
    }
}
