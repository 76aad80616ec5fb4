//! A certificate authority that lasts for one test.

use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    dir: TempDir,
}

/// What one end of a connection needs.
#[derive(Clone)]
pub struct Files {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub ca: PathBuf,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self { issuer, dir: TempDir::new().unwrap() }
    }

    pub fn issue(&self, name: &str) -> Files {
        self.issue_until(name, 2999)
    }

    pub fn issue_until(&self, name: &str, year: i32) -> Files {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params.not_after = rcgen::date_time_ymd(year, 1, 1);
        let key = KeyPair::generate().unwrap();
        let write = |extension, pem: String| {
            let path = self.dir.path().join(format!("{name}-{year}.{extension}"));
            std::fs::write(&path, pem).unwrap();
            path
        };
        Files {
            certificate: write("pem", params.signed_by(&key, &self.issuer).unwrap().pem()),
            key: write("key", key.serialize_pem()),
            ca: write("ca", self.issuer.pem()),
        }
    }
}

impl Files {
    pub fn table(&self, listen: std::net::SocketAddr) -> String {
        let Self { certificate, key, ca } = self;
        format!(
            "[sip.tls]\nlisten = '{listen}'\ncertificate = {certificate:?}\nkey = {key:?}\nca = {ca:?}\n"
        )
    }
}
