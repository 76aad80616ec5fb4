//! PTT and carrier on the control lines of a serial port.

use std::io;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use rustix::termios::{self, ControlModes, OptionalActions};
use serde::Deserialize;
use tokio::time::{Interval, MissedTickBehavior};
use tokio_serial::{SerialPort, SerialStream};

/// A line has no readiness to wait for, so it is sampled.
const SAMPLE_EVERY: Duration = Duration::from_millis(10);

/// Which control lines of which port are wired to a radio.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wiring {
    pub(crate) device: String,
    pub(crate) ptt: Option<PttPin>,
    #[serde(default)]
    ptt_inverted: bool,
    pub(crate) carrier: Option<CarrierPin>,
    #[serde(default)]
    carrier_inverted: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PttPin {
    Rts,
    Dtr,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum CarrierPin {
    Cts,
    Dcd,
    Dsr,
}

/// The pins of a port. A pseudo-terminal has none, so tests bring their own.
pub(super) trait Pins: Send {
    fn write(&mut self, pin: PttPin, asserted: bool) -> io::Result<()>;
    fn read(&mut self, pin: CarrierPin) -> io::Result<bool>;
}

impl Pins for SerialStream {
    fn write(&mut self, pin: PttPin, asserted: bool) -> io::Result<()> {
        Ok(match pin {
            PttPin::Rts => self.write_request_to_send(asserted),
            PttPin::Dtr => self.write_data_terminal_ready(asserted),
        }?)
    }

    fn read(&mut self, pin: CarrierPin) -> io::Result<bool> {
        Ok(match pin {
            CarrierPin::Cts => self.read_clear_to_send(),
            CarrierPin::Dcd => self.read_carrier_detect(),
            CarrierPin::Dsr => self.read_data_set_ready(),
        }?)
    }
}

/// Open lines. The radio is unkeyed when they are made, and when they are dropped.
pub(super) struct Lines {
    wiring: Wiring,
    pins: Box<dyn Pins>,
    carrier: bool,
    sampler: Interval,
}

impl Lines {
    /// Blocks for as long as the device takes to open.
    pub fn open(wiring: Wiring) -> io::Result<Self> {
        // Hanging up on close lowers the lines. That unkeys even after a crash, but would key a
        // radio whose PTT is inverted.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let terminal = rustix::fs::open(&wiring.device, flags, Mode::empty())?;
        let mut settings = termios::tcgetattr(&terminal)?;
        settings.control_modes.set(ControlModes::HUPCL, !wiring.ptt_inverted);
        termios::tcsetattr(&terminal, OptionalActions::Now, &settings)?;

        let port = SerialStream::open(&tokio_serial::new(&wiring.device, 9600))?;
        Self::new(wiring, Box::new(port)).map_err(|error| {
            io::Error::other(format!("it has no control lines for PTT or carrier ({error})"))
        })
    }

    fn new(wiring: Wiring, pins: Box<dyn Pins>) -> io::Result<Self> {
        let mut sampler = tokio::time::interval(SAMPLE_EVERY);
        sampler.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut lines = Self { wiring, pins, carrier: false, sampler };
        // Opening a port raises RTS and DTR.
        lines.key(false)?;
        lines.sample()?;
        Ok(lines)
    }

    pub fn key(&mut self, keyed: bool) -> io::Result<()> {
        let Wiring { ptt, ptt_inverted, .. } = self.wiring;
        ptt.map_or(Ok(()), |pin| self.pins.write(pin, keyed != ptt_inverted))
    }

    /// The next change of the carrier, which starts as absent.
    pub fn poll_carrier(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<bool>> {
        while self.wiring.carrier.is_some() {
            ready!(self.sampler.poll_tick(cx));
            if self.sample()? != self.carrier {
                self.carrier = !self.carrier;
                return Poll::Ready(Ok(self.carrier));
            }
        }
        Poll::Pending
    }

    fn sample(&mut self) -> io::Result<bool> {
        let Wiring { carrier, carrier_inverted, .. } = self.wiring;
        carrier.map_or(Ok(false), |pin| Ok(self.pins.read(pin)? != carrier_inverted))
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        _ = self.key(false);
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    use serde_json::json;

    use super::*;

    /// A plug that joins DTR to DCD.
    struct Plug(Arc<AtomicBool>);

    impl Pins for Plug {
        fn write(&mut self, pin: PttPin, asserted: bool) -> io::Result<()> {
            assert_eq!(pin, PttPin::Dtr);
            self.0.store(asserted, SeqCst);
            Ok(())
        }

        fn read(&mut self, pin: CarrierPin) -> io::Result<bool> {
            Ok(pin == CarrierPin::Dcd && self.0.load(SeqCst))
        }
    }

    #[tokio::test]
    async fn the_radio_is_keyed_only_on_request_in_either_polarity() {
        for inverted in [false, true] {
            let wiring = json!({"device": "", "ptt": "dtr", "carrier": "dcd",
                "ptt_inverted": inverted, "carrier_inverted": inverted});
            let wire = Arc::new(AtomicBool::new(!inverted));
            let is_keyed = || wire.load(SeqCst) != inverted;
            let plug = Box::new(Plug(wire.clone()));
            let mut lines = Lines::new(serde_json::from_value(wiring).unwrap(), plug).unwrap();
            assert!(!is_keyed());
            for keyed in [true, false, true] {
                lines.key(keyed).unwrap();
                assert_eq!(is_keyed(), keyed);
                assert_eq!(poll_fn(|cx| lines.poll_carrier(cx)).await.unwrap(), keyed);
            }
            drop(lines);
            assert!(!is_keyed());
        }
    }

    #[tokio::test]
    async fn a_pseudo_terminal_is_refused_with_the_reason() {
        let (_master, slave) = SerialStream::pair().unwrap();
        let device = slave.name().unwrap();
        drop(slave);
        for (key, pin) in [("ptt", "rts"), ("carrier", "cts")] {
            let wiring = serde_json::from_value(json!({"device": device, key: pin})).unwrap();
            let error = Lines::open(wiring).err().unwrap().to_string();
            assert!(error.contains("no control lines"), "{error}");
        }
    }
}
