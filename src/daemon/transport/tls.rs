//! TLS handshakes, and the names in the certificate that the far end shows.

use std::io;

use tokio::net::TcpStream;
use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{AlertDescription, CertificateError, Error};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::sip::Credentials;

/// The far end's own certificate, which an authority that we trust has signed.
#[derive(Debug)]
pub struct Certificate(CertificateDer<'static>);

impl Certificate {
    pub fn bears(&self, name: &str) -> bool {
        let (certificate, name) =
            (ParsedCertificate::try_from(&self.0), ServerName::try_from(name));
        matches!((certificate, name), (Ok(it), Ok(name)) if verify_server_name(&it, &name).is_ok())
    }
}

/// Our part in a handshake, and the names of which the far end must bear one.
#[derive(Debug)]
pub enum Handshake {
    Client(Credentials, String),
    Server(Credentials, Vec<String>),
}

impl Handshake {
    pub async fn run(self, stream: TcpStream) -> io::Result<(TlsStream<TcpStream>, Certificate)> {
        let (stream, names): (TlsStream<_>, _) = match self {
            Self::Client(Credentials { client, .. }, name) => {
                let server = ServerName::try_from(name.clone()).map_err(io::Error::other)?;
                (TlsConnector::from(client).connect(server, stream).await?.into(), vec![name])
            }
            Self::Server(Credentials { server, .. }, names) => {
                (TlsAcceptor::from(server).accept(stream).await?.into(), names)
            }
        };
        let shown = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        match shown.map(|shown| Certificate(shown.clone().into_owned())) {
            Some(shown) if names.iter().any(|name| shown.bears(name)) => Ok((stream, shown)),
            _ => {
                let names = names.join(" or ");
                Err(io::Error::other(format!("its certificate does not bear the name {names}")))
            }
        }
    }
}

/// Why a connection has failed, in words that say at which end to look.
pub fn explain(error: &io::Error) -> String {
    use AlertDescription as Alert;
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        )) => "its certificate is not signed by an authority in sip.tls.ca".into(),
        Some(Error::InvalidCertificate(fault)) => format!("its certificate is refused: {fault}"),
        Some(Error::NoCertificatesPresented) => "it showed no certificate".into(),
        Some(Error::AlertReceived(
            alert @ (Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate),
        )) => format!("it refused our certificate ({alert:?})"),
        Some(Error::InvalidMessage(_)) => "what it sent is not TLS".into(),
        _ if error.kind() == io::ErrorKind::UnexpectedEof => "connection closed".into(),
        _ => error.to_string(),
    }
}
