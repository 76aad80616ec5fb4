//! The floor server and the relay of a homed group.
