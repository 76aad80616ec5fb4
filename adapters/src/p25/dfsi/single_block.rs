//! The body of control message 03, single block control.
//!
//! Unverified: no specification, capture or implementation of it was at hand. All that is assumed
//! about it is in this file.

use serde::Deserialize;

use super::Nid;
use crate::p25::tsbk::Tsbk;

/// The forms that the body may have.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::p25) enum BlockForm {
    /// The block's 12 bytes.
    Plain,
    /// The block without its CRC. It can be sent, but nothing vouches for one that is received.
    WithoutCrc,
    /// The NID, then the block.
    WithNid,
}

/// The block, if its CRC holds in either form that has one, and its NAC if it came with one.
pub(super) fn read(body: &[u8]) -> Option<(Option<u16>, Tsbk)> {
    Tsbk::check(body).map(|block| (None, block)).or_else(|| {
        let (nid, block) = body.split_first_chunk()?;
        Some((Some(Nid::from_bytes(*nid).nac), Tsbk::check(block)?))
    })
}

pub(super) fn write(form: BlockForm, nac: u16, block: &Tsbk) -> Vec<u8> {
    let bytes = block.bytes();
    match form {
        BlockForm::Plain => bytes.to_vec(),
        BlockForm::WithoutCrc => bytes[..10].to_vec(),
        BlockForm::WithNid => [&Nid { nac, duid: Nid::TSBK }.to_bytes()[..], bytes].concat(),
    }
}
