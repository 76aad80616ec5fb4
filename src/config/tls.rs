//! `[sip.tls]`: the certificate, its key and the authorities, read and checked.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{Error, RootCertStore};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::time::Time;

use super::table::Table;
use super::{Problem, text};
use crate::sip::{Credentials, Tls, Transport};

/// How long before its end a certificate earns a warning.
const NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);

/// An expired certificate goes into `expired` and is otherwise only a warning: the gateway must
/// still start, to store alarms and to serve its other peers.
pub fn read(
    mut table: Table<'_>,
    plain: Option<SocketAddr>,
    expired: &mut Vec<Problem>,
) -> Option<Tls> {
    let port = Transport::Tls.default_port();
    let address = table.listen_address("listen", port);
    let address = address.or(plain.map(|plain| SocketAddr::new(plain.ip(), port)));
    if address.is_some_and(|address| Some(address) == plain && address.port() != 0) {
        table.problem("listen", "sip.listen has that port, for UDP and TCP; choose another");
    }
    let advertise = table.parsed("advertise", "\"203.0.113.5\" or \"203.0.113.5:5061\"");
    let chain = file(&mut table, "certificate", "\"iwf.pem\"", certificates);
    let key = file(&mut table, "key", "\"iwf.key\"", private_key);
    let authorities = file(&mut table, "ca", "\"ca.pem\"", certificates);

    if let Some((path, chain)) = &chain {
        let ended = chain.iter().filter_map(|each| check_dates(&table, "certificate", path, each));
        expired.extend(ended);
    }
    let roots = authorities.map(|(path, authorities)| {
        // An authority's dates bind nobody here, but the peer may hold us to them.
        authorities.iter().for_each(|each| _ = check_dates(&table, "ca", &path, each));
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities);
        roots
    });
    let credentials = chain.zip(key).zip(roots).and_then(|(((path, chain), (key_path, key)), roots)| {
        let (path, key_path) = (path.display(), key_path.display());
        let refuse = |error| match error {
            Error::InconsistentKeys(_) => table.problem(
                "key",
                format!("{key_path} is not the key of the first certificate in {path}; give the two that belong together"),
            ),
            error => table.problem(
                "certificate",
                format!("{path} and {key_path} cannot be used: {error}; use an X.509 version 3 certificate with an RSA, P-256, P-384 or Ed25519 key"),
            ),
        };
        Credentials::new(chain, key, roots).map_err(refuse).ok()
    });
    table.finish();
    Some(Tls { address: address?, advertise, credentials: credentials? })
}

fn file<T>(
    table: &mut Table<'_>,
    key: &'static str,
    example: &str,
    parse: fn(&[u8]) -> Result<T, &'static str>,
) -> Option<(PathBuf, T)> {
    table.expect(key, example);
    let path = table.path(key)?;
    let text = text::read(&path).map_err(|error| table.problem(key, error.to_string())).ok()?;
    let refuse = |cause| table.problem(key, format!("{} {cause}", path.display()));
    let parsed = parse(text.as_bytes()).map_err(refuse).ok()?;
    Some((path, parsed))
}

// The PEM reader's own errors quote the file, which may hold a key.
fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
        Ok(all) if all.is_empty() => {
            Err("holds no certificate; give a PEM file, with a BEGIN CERTIFICATE line")
        }
        Ok(all) if all.iter().all(|der| Certificate::from_der(der).is_ok()) => Ok(all),
        _ => Err("holds a damaged certificate; copy the file again"),
    }
}

fn private_key(pem: &[u8]) -> Result<PrivateKeyDer<'static>, &'static str> {
    PrivateKeyDer::from_pem_slice(pem)
        .map_err(|_| "holds no usable private key; give a PEM file with no passphrase")
}

/// Warns of a certificate that is not valid, or will soon not be. Returns that if it has expired.
fn check_dates(table: &Table<'_>, key: &str, path: &Path, der: &[u8]) -> Option<Problem> {
    let certificate = Certificate::from_der(der).ok()?;
    let (content, now) = (certificate.tbs_certificate(), Timestamp::now());
    let date = |time: Time| Timestamp::try_from(time.to_system_time()).unwrap_or(Timestamp::MAX);
    let (from, until) = (date(content.validity().not_before), date(content.validity().not_after));
    let fault = if until < now {
        format!("expired at {until}; renew it")
    } else if now < from {
        format!("is not valid before {from}; check this machine's clock")
    } else if until.duration_since(now) < NOTICE {
        format!("expires at {until}; renew it")
    } else {
        return None;
    };
    let message = format!("{:?} in {} {fault}", content.subject().to_string(), path.display());
    table.warn(key, &message);
    (until < now).then(|| Problem::new(table.key(key), message))
}
