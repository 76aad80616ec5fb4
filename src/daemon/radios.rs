//! A task for each radio system. The channels to and from it are bounded, and drop nothing.

use lmr_adapters::link::Driver;
use lmr_adapters::{Command, Event, LmrAdapter};
use tokio::sync::{mpsc, oneshot};

use crate::config::RadioId;

const QUEUE: usize = 256;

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
}

impl Radios {
    pub fn new(adapters: Vec<Box<dyn LmrAdapter>>) -> (Self, Vec<Meter>) {
        let (sender, events) = mpsc::channel(QUEUE);
        let metered = adapters.into_iter().map(|adapter| {
            let (meter, readings) = mpsc::channel(1);
            ((Driver::new(adapter), readings), Meter(meter))
        });
        let (drivers, meters) = metered.unzip();
        (Self { waiting: Some((drivers, sender)), commands: Vec::new(), events }, meters)
    }

    pub fn start(&mut self) {
        let Some((drivers, events)) = self.waiting.take() else { return };
        for (index, (driver, readings)) in drivers.into_iter().enumerate() {
            let (radio, events) = (RadioId(index), events.clone());
            let (sender, commands) = mpsc::channel(QUEUE);
            self.commands.push(sender);
            let task = tokio::spawn(drive(radio, driver, commands, readings, events.clone()));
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
        if let Some(commands) = self.commands.get(radio.0) {
            _ = commands.send(command).await;
        }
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
) {
    // While an event waits for room, no more is read, but commands are still taken: the gateway
    // may be waiting to hand one over before it makes that room.
    let mut held = None;
    loop {
        tokio::select! {
            command = commands.recv() => match command {
                Some(command) => driver.command(command),
                None => break,
            },
            Some(reply) = readings.recv() => drop(reply.send(driver.counters())),
            event = driver.next(), if held.is_none() => {
                held = events.try_send((radio, event)).err().map(|full| full.into_inner());
            }
            Ok(room) = events.reserve(), if held.is_some() => {
                if let Some(event) = held.take() {
                    room.send(event);
                }
            }
        }
    }
    if let Some(event) = held {
        _ = events.send(event).await;
    }
    driver.close().await;
}

#[cfg(test)]
mod tests {
    use lmr_adapters::loopback::Loopback;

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
}
