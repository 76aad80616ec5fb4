//! A task for each radio system. The channels to and from it are bounded, and drop only speech.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lmr_adapters::link::Driver;
use lmr_adapters::{Command, Event, loopback};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use crate::config::{RadioId, RadioSystem};

/// Short, since all radios share the queue of events: an alarm waits behind one other event from
/// each radio, and this many.
const QUEUE: usize = 64;
/// Five seconds of a radio's speech may wait in its task for room in that queue.
const HELD_SPEECH: usize = 250;

type Events = mpsc::Sender<(RadioId, Event)>;

type Counters = Vec<(&'static str, u64)>;
type Readings = mpsc::Receiver<oneshot::Sender<Counters>>;

/// Reads one radio system's counters from its task.
#[derive(Clone)]
pub struct Meter(mpsc::Sender<oneshot::Sender<Counters>>);

impl Meter {
    /// `None` once the task has ended.
    pub async fn read(&self) -> Option<Counters> {
        let (reply, counters) = oneshot::channel();
        self.0.send(reply).await.ok()?;
        counters.await.ok()
    }
}

/// How the console reaches a radio system.
#[derive(Clone)]
pub struct Entry {
    pub loopback: Option<loopback::Handle>,
    pub meter: Meter,
}

/// The running radio systems, by name.
pub type Directory = watch::Receiver<BTreeMap<String, Entry>>;

pub struct Radios {
    slots: Vec<Slot>,
    /// Those that wait for [`Radios::start`].
    waiting: Vec<(RadioId, Driver, mpsc::Receiver<Command>, Readings)>,
    directory: watch::Sender<BTreeMap<String, Entry>>,
    /// `None` after the stop.
    sender: Option<Events>,
    events: mpsc::Receiver<(RadioId, Event)>,
    shed: Arc<AtomicU64>,
}

#[derive(Default)]
struct Slot {
    /// The system's name, the digest of its settings, and the way to its task.
    running: Option<(String, u64, mpsc::Sender<Command>)>,
    task: Option<JoinHandle<()>>,
}

impl Radios {
    pub fn new() -> (Self, Directory) {
        let (sender, events) = mpsc::channel(QUEUE);
        let (directory, reader) = watch::channel(BTreeMap::new());
        let (slots, waiting, shed) = Default::default();
        (Self { slots, waiting, directory, sender: Some(sender), events, shed }, reader)
    }

    /// Puts a radio system in a place, instead of whichever has it. It runs from the next start.
    pub fn add(&mut self, radio: RadioId, name: String, system: RadioSystem) {
        self.retire(radio);
        self.slots.resize_with(self.slots.len().max(radio.0 + 1), Slot::default);
        let ((sender, commands), (meter, readings)) = (mpsc::channel(QUEUE), mpsc::channel(1));
        let entry = Entry { loopback: system.loopback, meter: Meter(meter) };
        self.directory.send_modify(|all| drop(all.insert(name.clone(), entry)));
        self.slots[radio.0].running = Some((name, system.settings, sender));
        self.waiting.push((radio, Driver::new(system.adapter), commands, readings));
    }

    /// Lets its task carry out its last commands and end.
    pub fn retire(&mut self, radio: RadioId) {
        if let Some((name, ..)) = self.slots.get_mut(radio.0).and_then(|slot| slot.running.take()) {
            self.directory.send_modify(|all| drop(all.remove(&name)));
        }
    }

    /// The digest of the running adapter's settings.
    pub fn settings(&self, radio: RadioId) -> Option<u64> {
        self.slots.get(radio.0)?.running.as_ref().map(|(_, settings, _)| *settings)
    }

    pub fn start(&mut self) {
        let Some(events) = &self.sender else { return };
        for (radio, mut driver, mut commands, readings) in self.waiting.drain(..) {
            let (events, slot) = (events.clone(), &mut self.slots[radio.0]);
            let (earlier, shed) = (slot.task.take(), Arc::clone(&self.shed));
            slot.task = Some(tokio::spawn(async move {
                if let Some(earlier) = earlier {
                    succeed(earlier, &mut driver, &mut commands).await;
                }
                let work = drive(radio, driver, commands, readings, events.clone(), shed);
                // A dead task must not go on showing as a working radio.
                if let Err(error) = tokio::spawn(work).await {
                    let reason = format!("its adapter failed ({error}); restart the gateway");
                    _ = events.send((radio, Event::Down { reason })).await;
                }
            }));
        }
    }

    /// The next event; `None` once every task has ended. Cancel-safe.
    pub async fn next(&mut self) -> Option<(RadioId, Event)> {
        self.events.recv().await
    }

    /// With a full queue this only yields to the radio's task, which always takes commands.
    pub async fn command(&mut self, radio: RadioId, command: Command) {
        let Some((.., commands)) = self.slots.get(radio.0).and_then(|slot| slot.running.as_ref())
        else {
            return;
        };
        if !command.is_speech() {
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
        self.slots.clear();
        self.sender = None;
    }
}

/// The adapter that is replaced must first let go of its ports. Commands are taken meanwhile, since
/// that one may be waiting for the gateway, and the gateway for this one.
async fn succeed(
    mut earlier: JoinHandle<()>,
    driver: &mut Driver,
    commands: &mut mpsc::Receiver<Command>,
) {
    loop {
        tokio::select! {
            _ = &mut earlier => return,
            Some(command) = commands.recv() => driver.command(command),
        }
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
    let mut held = VecDeque::new();
    loop {
        tokio::select! {
            command = commands.recv() => match command {
                Some(command) => driver.command(command),
                None => break,
            },
            Some(reply) = readings.recv() => drop(reply.send(driver.counters())),
            event = driver.next(), if held.back().is_none_or(Event::is_speech) => {
                if held.is_empty() {
                    held.extend(events.try_send((radio, event)).err().map(|e| e.into_inner().1));
                } else if held.len() < HELD_SPEECH || !event.is_speech() {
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
    // A radio may send its alarm only once. `Down` ends a talker whose own end will never come.
    let last = driver.close().await;
    let down = (!last.is_empty()).then(|| Event::Down { reason: "its link was closed".into() });
    for event in last.into_iter().chain(down) {
        _ = events.send((radio, event)).await;
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use lmr_adapters::loopback::Loopback;
    use lmr_adapters::{Capabilities, Frame, LmrAdapter, Output};

    use super::*;

    fn system(adapter: impl LmrAdapter + 'static) -> RadioSystem {
        RadioSystem { protocol: "test", adapter: Box::new(adapter), settings: 0, loopback: None }
    }

    fn running(adapter: impl LmrAdapter + 'static) -> Radios {
        let mut radios = Radios::new().0;
        radios.add(RadioId(0), "test".into(), system(adapter));
        radios.start();
        radios
    }

    #[tokio::test]
    async fn full_queues_in_both_directions_lose_nothing() {
        let (adapter, handle) = Loopback::new();
        let mut radios = running(adapter);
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
    async fn a_replacement_takes_commands_while_the_old_adapter_waits_for_the_gateway() {
        let alarm = Event::Alarm { unit: Some(7), talkgroup: None, position: None };
        let mut radios = running(Script(vec![alarm; QUEUE + 1].into()));
        for _ in 0..100 {
            tokio::task::yield_now().await;
        }
        let (adapter, handle) = Loopback::new();
        radios.add(RadioId(0), "test".into(), system(adapter));
        radios.start();
        for unit in 0..2 * QUEUE as u32 {
            let taken = radios.command(RadioId(0), Command::AlarmAck { unit, talkgroup: None });
            tokio::time::timeout(Duration::from_secs(10), taken).await.unwrap();
        }
        assert!(handle.commands().len() >= QUEUE);
    }

    #[tokio::test]
    async fn overload_sheds_speech_and_nothing_else() {
        let speech = Event::Speech { talkgroup: None, frame: Frame::silence() };
        let alarm = Event::Alarm { unit: Some(7), talkgroup: None, position: None };
        let end = Event::TalkEnd { talkgroup: None };
        let kept = QUEUE + HELD_SPEECH;
        let script = [vec![speech.clone(); kept + 40], vec![alarm.clone(), end.clone()]].concat();
        let mut radios = running(Script(script.into()));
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

    #[tokio::test]
    async fn the_speech_of_a_private_call_is_shed_too() {
        let (unit, other, talkgroup) = (7, 5001, None);
        let event = Event::Speech { talkgroup, frame: Frame::silence() }.into();
        let speech = Event::Private { unit, other, event };
        let mut radios = running(Script(vec![speech; QUEUE + HELD_SPEECH + 40].into()));
        for _ in 0..100 {
            tokio::task::yield_now().await;
        }
        for _ in 0..QUEUE + 2 {
            let command = Command::Speech { talkgroup, frame: Frame::silence() }.into();
            radios.command(RadioId(0), Command::Private { unit, other, command }).await;
        }
        assert_eq!(radios.shed_frames(), 42);
    }

    /// Hears an alarm just as it is stopped.
    struct LastWord(Option<Event>);

    impl LmrAdapter for LastWord {
        fn capabilities(&self) -> Capabilities {
            Loopback::new().0.capabilities()
        }

        fn handle_command(&mut self, _: Instant, _: Command) {}

        fn handle_stop(&mut self, _: Instant) {
            self.0 = Some(Event::Alarm { unit: Some(7), talkgroup: None, position: None });
        }

        fn poll_output(&mut self) -> Option<Output> {
            self.0.take().map(Output::Event)
        }
    }

    #[tokio::test]
    async fn an_alarm_heard_while_the_link_closes_reaches_the_gateway() {
        let mut radios = running(LastWord(None));
        radios.stop();
        assert!(matches!(radios.next().await, Some((_, Event::Alarm { unit: Some(7), .. }))));
        assert!(matches!(radios.next().await, Some((_, Event::Down { .. }))));
        assert_eq!(radios.next().await, None);
    }
}
