//! A task for each radio system. The channels to and from it are bounded, and drop only speech.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lmr_adapters::link::Driver;
use lmr_adapters::{Command, Event, LmrAdapter};
use tokio::sync::{mpsc, oneshot};

use crate::config::RadioId;

/// Short, since all radios share the queue of events: an alarm waits behind one other event from
/// each radio, and this many.
const QUEUE: usize = 64;
/// Five seconds of a radio's speech may wait in its task for room in that queue.
const HELD_SPEECH: usize = 250;

type Events = mpsc::Sender<(RadioId, Event)>;

type Counters = Vec<(&'static str, u64)>;
type Readings = mpsc::Receiver<oneshot::Sender<Counters>>;

/// Reads one radio system's counters from its task.
pub struct Meter(mpsc::Sender<oneshot::Sender<Counters>>);

impl Meter {
    /// `None` once the task has ended.
    pub async fn read(&self) -> Option<Counters> {
        let (reply, counters) = oneshot::channel();
        self.0.send(reply).await.ok()?;
        counters.await.ok()
    }
}

pub struct Radios {
    /// Until the start: the drivers, and the sender that their tasks will share.
    waiting: Option<(Vec<(Driver, Readings)>, Events)>,
    commands: Vec<mpsc::Sender<Command>>,
    events: mpsc::Receiver<(RadioId, Event)>,
    shed: Arc<AtomicU64>,
}

impl Radios {
    pub fn new(adapters: Vec<Box<dyn LmrAdapter>>) -> (Self, Vec<Meter>) {
        let (sender, events) = mpsc::channel(QUEUE);
        let metered = adapters.into_iter().map(|adapter| {
            let (meter, readings) = mpsc::channel(1);
            ((Driver::new(adapter), readings), Meter(meter))
        });
        let (drivers, meters) = metered.unzip();
        let waiting = Some((drivers, sender));
        (Self { waiting, commands: Vec::new(), events, shed: Arc::default() }, meters)
    }

    pub fn start(&mut self) {
        let Some((drivers, events)) = self.waiting.take() else { return };
        for (index, (driver, readings)) in drivers.into_iter().enumerate() {
            let (radio, events) = (RadioId(index), events.clone());
            let (sender, commands) = mpsc::channel(QUEUE);
            self.commands.push(sender);
            let shed = Arc::clone(&self.shed);
            let task = tokio::spawn(drive(radio, driver, commands, readings, events.clone(), shed));
            tokio::spawn(async move {
                // A dead task must not go on showing as a working radio.
                if let Err(error) = task.await {
                    let reason = format!("its adapter failed ({error}); restart the gateway");
                    _ = events.send((radio, Event::Down { reason })).await;
                }
            });
        }
    }

    /// The next event; `None` once every task has ended. Cancel-safe.
    pub async fn next(&mut self) -> Option<(RadioId, Event)> {
        self.events.recv().await
    }

    /// With a full queue this only yields to the radio's task, which always takes commands.
    pub async fn command(&mut self, radio: RadioId, command: Command) {
        let Some(commands) = self.commands.get(radio.0) else { return };
        if !matches!(command, Command::Speech { .. }) {
            _ = commands.send(command).await;
        } else if commands.try_send(command).is_err() {
            self.shed.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Frames of speech dropped at a full queue, in either direction.
    pub fn shed_frames(&self) -> u64 {
        self.shed.load(Ordering::Relaxed)
    }

    /// Lets each task carry out its last commands and end.
    pub fn stop(&mut self) {
        self.commands.clear();
    }
}

async fn drive(
    radio: RadioId,
    mut driver: Driver,
    mut commands: mpsc::Receiver<Command>,
    mut readings: Readings,
    events: Events,
    shed: Arc<AtomicU64>,
) {
    // While signalling waits for room, no more is read, but commands are still taken: the gateway
    // may be waiting to hand one over before it makes that room. Waiting speech does not stop the
    // reading, or an alarm behind it could be lost in the link's buffer.
    let is_speech = |event: &Event| matches!(event, Event::Speech { .. });
    let mut held = VecDeque::new();
    loop {
        tokio::select! {
            command = commands.recv() => match command {
                Some(command) => driver.command(command),
                None => break,
            },
            Some(reply) = readings.recv() => drop(reply.send(driver.counters())),
            event = driver.next(), if held.back().is_none_or(is_speech) => {
                if held.is_empty() {
                    held.extend(events.try_send((radio, event)).err().map(|e| e.into_inner().1));
                } else if held.len() < HELD_SPEECH || !is_speech(&event) {
                    held.push_back(event);
                } else {
                    shed.fetch_add(1, Ordering::Relaxed);
                }
            }
            Ok(room) = events.reserve(), if !held.is_empty() => {
                if let Some(event) = held.pop_front() {
                    room.send((radio, event));
                }
            }
        }
    }
    for event in held {
        _ = events.send((radio, event)).await;
    }
    driver.close().await;
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use lmr_adapters::loopback::Loopback;
    use lmr_adapters::{Capabilities, Frame, Output};

    use super::*;

    #[tokio::test]
    async fn full_queues_in_both_directions_lose_nothing() {
        let (adapter, handle) = Loopback::new();
        let (mut radios, _) = Radios::new(vec![Box::new(adapter)]);
        radios.start();
        let units = 0..3 * QUEUE as u32;
        let alarm = |unit| Event::Alarm { unit: Some(unit), talkgroup: None, position: None };
        let ack = |unit| Command::AlarmAck { unit, talkgroup: None };
        units.clone().for_each(|unit| handle.inject(alarm(unit).into()).unwrap());
        for unit in units.clone() {
            radios.command(RadioId(0), ack(unit)).await;
        }
        for expected in [Event::Up].into_iter().chain(units.clone().map(alarm)) {
            assert_eq!(radios.next().await, Some((RadioId(0), expected)));
        }
        radios.stop();
        assert_eq!(radios.next().await, None);
        assert_eq!(handle.commands(), Vec::from_iter(units.map(ack)));
    }

    /// Reports its events as fast as they are taken.
    struct Script(VecDeque<Event>);

    impl LmrAdapter for Script {
        fn capabilities(&self) -> Capabilities {
            Loopback::new().0.capabilities()
        }

        fn handle_command(&mut self, _: Instant, _: Command) {}

        fn poll_output(&mut self) -> Option<Output> {
            self.0.pop_front().map(Output::Event)
        }
    }

    #[tokio::test]
    async fn overload_sheds_speech_and_nothing_else() {
        let speech = Event::Speech { talkgroup: None, frame: Frame::silence() };
        let alarm = Event::Alarm { unit: Some(7), talkgroup: None, position: None };
        let end = Event::TalkEnd { talkgroup: None };
        let kept = QUEUE + HELD_SPEECH;
        let script = [vec![speech.clone(); kept + 40], vec![alarm.clone(), end.clone()]].concat();
        let (mut radios, _) = Radios::new(vec![Box::new(Script(script.into()))]);
        radios.start();
        for _ in 0..100 {
            tokio::task::yield_now().await;
        }
        for expected in [vec![speech; kept], vec![alarm, end]].concat() {
            assert_eq!(radios.next().await, Some((RadioId(0), expected)));
        }
        assert_eq!(radios.shed_frames(), 40);

        for _ in 0..QUEUE + 2 {
            let speech = Command::Speech { talkgroup: None, frame: Frame::silence() };
            radios.command(RadioId(0), speech).await;
        }
        assert_eq!(radios.shed_frames(), 42);
    }
}
