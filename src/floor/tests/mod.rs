//! Floor control in virtual time.
