//! The `vocoder` key: one device or a list, each a serial port or an AMBEserver.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::Deserialize;

use crate::ConfigError;
use crate::link::{FlowControl, Spec};
use crate::setup::is_host_and_port;

const MAX_DEVICES: usize = 32;
const DEFAULT_BAUD: u32 = 460_800;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(
    untagged,
    expecting = "a path such as \"/dev/ttyUSB1\", a \"host:port\", { device, baud }, { address }, or a list of those"
)]
pub(crate) enum Config {
    List(Vec<Device>),
    One(Device),
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(untagged, deny_unknown_fields)]
pub(crate) enum Device {
    Named(String),
    Serial { device: String, baud: Option<u32> },
    Server { address: String },
}

impl Config {
    pub(super) fn links(&self) -> Result<Vec<Spec>, ConfigError> {
        let devices = match self {
            Self::List(devices) => devices.as_slice(),
            Self::One(device) => std::slice::from_ref(device),
        };
        let links: Vec<Spec> = devices.iter().map(Device::link).collect::<Result<_, _>>()?;
        if links.len() > MAX_DEVICES {
            return Err(refusal(
                "the list is too long",
                &format!("give at most {MAX_DEVICES} devices"),
            ));
        }
        match (1..links.len()).find(|at| links[..*at].contains(&links[*at])) {
            Some(at) => Err(refusal(&format!("{} is listed twice", links[at]), "list it once")),
            None => Ok(links),
        }
    }
}

impl Device {
    fn link(&self) -> Result<Spec, ConfigError> {
        match self {
            Self::Serial { baud: Some(0), .. } => {
                Err(refusal("a baud rate cannot be 0", "write 460800"))
            }
            Self::Serial { device, baud } if device.starts_with('/') => {
                Ok(Spec::serial(device, baud.unwrap_or(DEFAULT_BAUD), FlowControl::None))
            }
            Self::Named(device) if device.starts_with('/') => {
                Ok(Spec::serial(device, DEFAULT_BAUD, FlowControl::None))
            }
            Self::Named(address) | Self::Server { address } if is_host_and_port(address) => {
                let any = if address.starts_with('[') {
                    Ipv6Addr::UNSPECIFIED.into()
                } else {
                    Ipv4Addr::UNSPECIFIED.into()
                };
                Ok(Spec::udp(SocketAddr::new(any, 0), Some(address.clone())))
            }
            Self::Named(text)
            | Self::Serial { device: text, .. }
            | Self::Server { address: text } => {
                let problem =
                    format!("{text:?} is neither an absolute path nor a host with a port");
                Err(refusal(&problem, "write it like \"/dev/ttyUSB1\" or \"127.0.0.1:2460\""))
            }
        }
    }
}

fn refusal(problem: &str, remedy: &str) -> ConfigError {
    ConfigError::new("vocoder", problem, remedy)
}
