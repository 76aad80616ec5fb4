//! TETRA through a donor radio: AT commands on its peripheral equipment interface (PEI,
//! ETSI EN 300 392-5).

mod calls;
mod capabilities;
mod config;
mod dialler;
mod exchange;
mod floor;
mod lip;
mod pei;
mod reader;
mod report;
mod session;
mod statuses;
#[cfg(test)]
mod tests;
mod voice;

pub use config::Config;
pub use pei::Pei;
